import assert from "node:assert/strict";
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { test } from "node:test";
import { Code, Host } from "@pluginart/runtime";
import * as api from "./gen/testapi/index.js";
import { fails, folder, manifest, pluginart, programs, Rig, subject, until } from "./rig.js";

const watched = `${programs.typescript}\nhealth_interval = "1s"`;

test("synchronous code blocks a plugin without getting it killed, up to maxBlockMs", async () => {
  await using rig = await Rig.open({ patient: watched, strict: `${watched}\nenv = { MAX_BLOCK_MS = "200" }` });
  const patient = rig.client("patient");
  const { n: pid } = await patient.do({ text: "block" });
  const blocked = patient.do({ text: "block", n: 6000n });
  const queued = patient.echo({ data: new Uint8Array(1 << 20) });
  await fails(rig.client("strict").do({ text: "block", n: 600_000n }), Code.Unavailable);
  assert.equal((await blocked).n, pid);
  assert.equal((await queued).data.length, 1 << 20);
});

test("hooks call the host, nested calls pass a limit of one, and close lets a call finish", async () => {
  const rig = await Rig.open({ p: `${programs.typescript}\nenv = { HOOKS = "1", MAX_CONCURRENCY = "1" }` });
  let closed: Promise<void> | undefined;
  rig.answer = async (request, ctx) => {
    if (request.text !== "back") return request;
    const reply = await rig.client("p").echo({ text: "nested" }, ctx);
    closed = rig.host.close();
    return reply;
  };
  assert.equal((await rig.client("p").do({ text: "back" })).text, "nested");
  await closed;
  assert.deepEqual(rig.heard, ["started", "back", "stopped"]);
  assert.equal((await fails(rig.client("p").echo({}), Code.Unavailable)).notStarted, true);
});

test("keepAlive keeps a plugin that would be stopped as idle", async () => {
  const idle = `${programs.typescript}\nlazy = true\nidle_timeout = "300ms"`;
  await using rig = await Rig.open({ kept: idle, other: `${idle}\nenv = { HOOKS = "1" }` });
  const [{ n: pid }] = await Promise.all([rig.client("kept").do({ text: "block" }), rig.client("kept").do({ text: "keep" })]);
  await rig.client("other").echo({});
  await until("the other plugin is stopped", () => rig.heard.includes("stopped"));
  assert.equal((await rig.client("kept").do({ text: "block" })).n, pid);
});

test("a start that fails says why", async () => {
  await fails(Host.open("pluginart.toml", { command: join(folder, "absent") }), Code.NotFound, /PLUGINART/);
  await fails(Host.open("x", { command: process.execPath, onLog: () => undefined }), Code.Unavailable, /ended with status 1[^]*serve/);
  await assert.rejects(Host.open(join(folder, "none.toml"), { command: pluginart, onLog: () => undefined }), /none\.toml/);
  await assert.rejects(Rig.open({ p: 'path = "./absent"' }), /absent/);
  const newer = { ...api.TestInfo, name: "testapi.Newer" };
  await assert.rejects(Rig.open({ p: programs.go }, { require: { p: [api.TestInfo, newer] } }), /testapi\.Newer/);
});

test("a plugin run by hand says what it is", () => {
  const { status, stderr } = spawnSync(process.execPath, [subject], { encoding: "utf8" });
  assert.equal(status, 2);
  assert.match(stderr, /pluginart plugin[^]*testapi\.Test[^]*dropped PLUGINART_TRANSPORT/);
  assert.equal(spawnSync(process.execPath, [subject, "--version"], { encoding: "utf8" }).stdout, "subject 1.2.3\n");
});

test("a lost descriptor is explained, although Node has taken its number", () => {
  const { status, stderr } = spawnSync(process.execPath, [subject], { encoding: "utf8", env: { PLUGINART_TRANSPORT: "fd:3", PLUGINART_SHM_FD: "4" } });
  assert.equal(status, 1);
  assert.match(stderr, /^subject: descriptor 3, the connection to the host, did not reach.*"stdio" in the manifest\n$/);
});

test("an exit hook gets the shutdown timeout", async () => {
  const rig = await Rig.open({ p: `${programs.typescript}\nshutdown_timeout = "1m"\nenv = { EXIT_MS = "2000" }` });
  await rig.host.close();
  assert.ok(rig.records.some((record) => record.message === "the exit hook ran"));
});

test("a listening plugin serves the host that has its token", async (t) => {
  const child = spawn(process.execPath, [subject, "--listen", join(folder, "s")], { stdio: ["ignore", "pipe", "ignore"] });
  t.after(() => child.kill("SIGKILL"));
  const attach = String((await once(child.stdout, "data"))[0]).trim().replace("PLUGINART_ATTACH=", "");
  const path = manifest({ subject: 'path = "./absent"\nmax_restarts = 0' });
  const call = (value: string) =>
    spawn(pluginart, ["call", `--manifest=${path}`, "subject", "Echo", '{"n":7}'], { env: { ...process.env, PLUGINART_ATTACH: value } });
  assert.match(await text(call(attach.replace(/=./, "=x")).stderr), /token is wrong/);
  assert.match(await text(call(attach).stdout), /"n":7/);
  child.kill("SIGTERM");
  assert.deepEqual(await once(child, "exit"), [0, null]);
});
