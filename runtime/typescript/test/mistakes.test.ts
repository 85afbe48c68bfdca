// What plain JavaScript lets a program pass, though the types forbid it.
import assert from "node:assert/strict";
import { test } from "node:test";
import { addConcern, batch, Code, collectConcerns, Host, log, RpcError, type Context } from "@pluginart/runtime";
import { start } from "@pluginart/runtime/testing";
import * as api from "./gen/testapi/index.js";
import { all } from "./rig.js";

const wrong = (value: unknown): never => value as never;

class Careless extends api.UnimplementedTestHandler {
  override do(_request: api.Msg, ctx: Context): api.MsgInit {
    addConcern(ctx, wrong(new Error("odd")));
    return {};
  }

  override down(): never {
    return wrong(Promise.resolve([]));
  }
}

test("a concern that is no string does not end the process", async () => {
  await using plugin = await start(api.newTestService(new Careless()));
  const [ctx, concerns] = collectConcerns();
  await new api.TestClient(plugin).do({}, ctx);
  assert.deepEqual(concerns(), ["odd"]);
});

test("what is no stream is refused", async () => {
  await using plugin = await start(api.newTestService(new Careless()));
  const client = new api.TestClient(plugin);
  for (const requests of [{}, "", new Map(), Promise.resolve([]), undefined]) {
    await assert.rejects(client.up(wrong(requests)), { code: Code.InvalidArgument, notStarted: true, message: /^the requests: expected/ });
  }
  await assert.rejects(all(client.down({})), /is an await missing/);
  await assert.rejects(batch(() => client.do({}), wrong(new Set([{}]))), /must be an array/);
});

test("wrong handlers, services and codes are refused at once", async () => {
  for (const handler of [Careless, Promise.resolve(new Careless()), undefined]) {
    assert.throws(() => api.newTestService(wrong(handler)), /needs an object with its methods/);
  }
  await assert.rejects(Host.open([], { services: [wrong(new Careless())] }), /is not a service/);
  assert.throws(() => new RpcError(wrong("no such thing"), wrong(Code.NotFound)), /takes a Code and then a message, not 'no such thing'/);
});

test("a log keeps a bare error, a Map and a Set", (t) => {
  const lines: string[] = [];
  t.mock.method(process.stderr, "write", (line: string) => lines.push(line));
  log.error("failed", wrong(new Error("outer", { cause: new Error("inner") })));
  log.info("seen", { map: new Map([["a", 1]]), set: new Set([2n]) });
  assert.match(lines.join(""), /"error":"Error: outer: inner\\n +at [^]*"map":\[\["a",1\]\],"set":\["2"\]/);
});
