// What plain JavaScript lets a program pass, though the types forbid it.
import assert from "node:assert/strict";
import { test } from "node:test";
import { addConcern, batch, check, Code, collectConcerns, detailOf, Host, intercept, log, RpcError, supports } from "@pluginart/runtime";
import { withConfig, withDetails, type Context } from "@pluginart/runtime";
import * as telemetry from "@pluginart/runtime/telemetry";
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

test("what is no connection is named", async () => {
  for (const conn of ["name", undefined, {}, Host].map(wrong)) {
    const refused = { code: Code.InvalidArgument, notStarted: true, message: /^a client needs a connection/ };
    await assert.rejects(new api.TestClient(conn).do({}), refused);
    await assert.rejects(all(new api.TestClient(conn).down({})), refused);
    await assert.rejects(check(conn, api.TestInfo), /check needs a connection/);
    await assert.rejects(supports(conn, api.TestDoMethod), /supports needs a connection/);
    assert.throws(() => intercept(conn), /intercept needs a connection/);
    assert.throws(() => withConfig(conn, api.Msg, {}), /withConfig needs a connection/);
  }
  await assert.rejects(new api.TestClient(wrong(Promise.resolve())).do({}), /is an await missing/);
});

test("what is no generated constant is named", async () => {
  await using plugin = await start(api.newTestService(new Careless()));
  await assert.rejects(check(plugin, wrong(api.TestClient)), /such as GreeterInfo/);
  await assert.rejects(supports(plugin, wrong("Do")), /such as GreeterGreetMethod/);
  await assert.rejects(Host.open([], { command: "never-run", require: { p: [wrong(api.TestClient)] } }), /such as GreeterInfo/);
  assert.throws(() => withConfig(plugin, wrong({}), {}), /withConfig needs a generated table/);
  assert.throws(() => detailOf(new Error("x"), wrong("Msg")), /needs a generated table/);
  for (const values of [[], [{}]]) {
    assert.match(withDetails(new Error("x"), wrong({}), ...values).message, /^x; a detail was dropped: withDetails needs a generated table/);
  }
});

test("a wrong interceptor is told the right form", async () => {
  await using plugin = await start(api.newTestService(new Careless()));
  assert.throws(() => intercept(plugin, wrong([])), /an argument of its own/);
  await assert.rejects(new api.TestClient(intercept(plugin, () => Promise.resolve())).do({}), /must await next.invoke/);
  for (const make of [telemetry.client, telemetry.server]) {
    assert.throws(() => make(wrong(undefined)), /needs the module @opentelemetry\/api/);
    await assert.rejects(new api.TestClient(intercept(plugin, wrong(make))).do({}), /needs the module @opentelemetry\/api/);
  }
});

test("a function that builds no handler fails each call, and does not freeze the plugin", async () => {
  assert.throws(() => api.newConfigurableTestService(wrong(new Careless())), /needs a function that builds a handler/);
  await using plugin = await start(api.newConfigurableTestService(wrong(() => undefined)));
  for (let i = 0; i < 2; i++) await assert.rejects(new api.TestClient(plugin).do({}), { code: Code.Internal, message: /is a return missing/ });
});

test("an array of services is to be spread", async () => {
  await assert.rejects(start({}, wrong([api.newTestService(new Careless())])), /spread it/);
});

test("an error's text does not name the runtime's own methods", () => {
  assert.equal(String(new RpcError(Code.NotFound, "no", { plugin: "p", method: "/$revive" })), "plugin p: not_found: no");
});

test("a log keeps a bare error, a Map and a Set", (t) => {
  const lines: string[] = [];
  t.mock.method(process.stderr, "write", (line: string) => lines.push(line));
  log.error("failed", wrong(new Error("outer", { cause: new Error("inner") })));
  log.info("seen", { map: new Map([["a", 1]]), set: new Set([2n]) });
  assert.match(lines.join(""), /"error":"Error: outer: inner\\n +at [^]*"map":\[\["a",1\]\],"set":\["2"\]/);
});
