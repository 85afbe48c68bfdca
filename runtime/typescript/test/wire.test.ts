// The test is the plugin's host, and writes the frames itself.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import type { Duplex } from "node:stream";
import { test, type TestContext } from "node:test";
import { setImmediate as turn } from "node:timers/promises";
import { Code } from "@pluginart/runtime";
import * as api from "./gen/testapi/index.js";
import { subject, until } from "./rig.js";

const [HELLO, CALL, DATA, RESULT, PING, PONG, GOODBYE, ABORT] = [1, 2, 3, 5, 8, 9, 10, 11];

function frame(kind: number, id: number, payload: Uint8Array = Buffer.of(), flags = 0): Buffer {
  const header = Buffer.alloc(16);
  header.writeUInt32LE(payload.length);
  header.set([kind, flags], 4);
  header.writeUInt32LE(id, 8);
  return Buffer.concat([header, payload]);
}

function call(id: number, method: string, message: Uint8Array): Buffer {
  const name = `testapi.Test/${method}`;
  return Buffer.concat([frame(CALL, id, Buffer.from([1, name.length, 0, 0, 0, ...Buffer.from(name)])), frame(DATA, id, message)]);
}

function launch(t: TestContext, hello: object | null = {}) {
  const child = spawn(process.execPath, [subject], { stdio: ["ignore", "ignore", "pipe", "pipe"], env: { PLUGINART_TRANSPORT: "fd:3" } });
  t.after(() => child.kill("SIGKILL"));
  const socket = (child.stdio[3] as Duplex).on("error", () => undefined);
  const frames: { kind: number; id: number; payload: Buffer }[] = [];
  let [bytes, at, stderr] = [Buffer.of(), 9, ""];
  child.stderr?.on("data", (chunk) => (stderr += String(chunk)));
  socket.on("data", (chunk: Buffer) => {
    bytes = Buffer.concat([bytes, chunk]);
    for (let end; at + 16 <= bytes.length && (end = at + 16 + bytes.readUInt32LE(at)) <= bytes.length; at = end) {
      frames.push({ kind: bytes.readUInt8(at + 4), id: bytes.readUInt32LE(at + 8), payload: bytes.subarray(at + 16, end) });
    }
  });
  if (hello) socket.write(Buffer.concat([Buffer.from("\x89PLUGART\x01", "latin1"), frame(HELLO, 0, Buffer.from(JSON.stringify(hello)))]));
  const next = async (kind: number, id: number): Promise<Buffer> => {
    const find = () => frames.find((f) => f.kind === kind && f.id === id);
    await until(`frame ${kind} of ${id} comes`, find);
    return find()?.payload ?? Buffer.of();
  };
  const codeOf = async (id: number): Promise<number> => (await next(RESULT, id))[5] ?? Code.OK;
  return { child, socket, next, codeOf, exit: once(child, "close"), stderr: () => stderr };
}

test("frames may be cut anywhere, and a bad message or size costs only its call", async (t) => {
  const { socket, next, codeOf, exit } = launch(t, { max_message_bytes: 1000 });
  await next(HELLO, 0);
  const message = api.Msg.encode({ text: "whole" });
  for (const byte of call(1, "Echo", message)) {
    socket.write(Buffer.of(byte));
    await turn();
  }
  const padded = (size: number) => Buffer.concat([message], size);
  const skippable = frame(99, 0, message, 0x80);
  socket.write(Buffer.concat([call(3, "Echo", Buffer.from("garbage")), skippable, call(5, "Echo", padded(1000)), call(7, "Echo", padded(1001))]));
  socket.write(Buffer.concat([call(9, "Absent", message), call(11, "Down", message), frame(PING, 4)]));
  const codes = await Promise.all([1, 3, 5, 7, 9, 11].map(codeOf));
  assert.deepEqual(codes, [Code.OK, Code.InvalidArgument, Code.OK, Code.ResourceExhausted, Code.Unimplemented, Code.ContractMismatch]);
  assert.equal(api.Msg.decode(await next(DATA, 1)).text, "whole");
  await next(PONG, 4);
  socket.write(frame(GOODBYE, 0));
  assert.deepEqual(await exit, [0, null]);
});

test("a header that claims 4 GB ends the connection with a reason", async (t) => {
  const { socket, next, exit } = launch(t);
  socket.write(frame(DATA, 1).fill(0xff, 0, 4));
  assert.match(String(await next(ABORT, 0)), /4294967295 bytes/);
  assert.deepEqual(await exit, [1, null]);
});

test("SIGINT is ignored, and SIGTERM is a goodbye", async (t) => {
  const { child, socket, next, exit } = launch(t);
  await next(HELLO, 0);
  child.kill("SIGINT");
  socket.write(frame(PING, 1));
  await next(PONG, 1);
  child.kill("SIGTERM");
  await next(GOODBYE, 0);
  assert.deepEqual(await exit, [0, null]);
});

test("a plugin exits when its host is gone", async (t) => {
  await t.test("before the handshake", async (t) => {
    const { socket, exit } = launch(t, null);
    socket.destroy();
    assert.deepEqual(await exit, [1, null]);
  });
  await t.test("inside a frame, during a call", async (t) => {
    const { socket, next, exit, stderr } = launch(t);
    socket.write(call(1, "Do", api.Msg.encode({ text: "wait" })));
    await next(CALL, 2);
    socket.end(frame(PING, 1).subarray(0, 9));
    assert.deepEqual(await exit, [1, null]);
    assert.match(stderr(), /ended inside a frame/);
  });
  await t.test("while synchronous code blocks it", { timeout: 60_000 }, async (t) => {
    const { socket, next, exit, stderr } = launch(t);
    socket.write(call(1, "Do", api.Msg.encode({ text: "block", n: 600_000n })));
    await until("the handler blocks", () => stderr().includes("blocking"));
    await next(PONG, 0);
    socket.destroy();
    assert.deepEqual(await exit, [null, "SIGKILL"]);
  });
});
