// What each side is told when a call ends badly.
import assert from "node:assert/strict";
import { test } from "node:test";
import { check, Code, host, intercept, log, RpcError, type CallOptions, type Context, type Interceptor } from "@pluginart/runtime";
import { start } from "@pluginart/runtime/testing";
import * as api from "./gen/testapi/index.js";
import { all, fails } from "./rig.js";

function spinUntil(time: number): void {
  while (Date.now() <= time + 1);
}

class Handler extends api.UnimplementedTestHandler {
  whole = 0;

  override echo(request: api.Msg): api.MsgInit {
    if (request.text === "wrapped") throw new Error("outer", { cause: new Error("inner", { cause: "innermost" }) });
    if (request.text === "coded") throw new RpcError(Code.NotFound, "outer", { cause: new AggregateError([new Error("one"), new Error("two")]) });
    return request;
  }

  override do(request: api.Msg, ctx: Context): Promise<api.MsgInit> {
    return new api.BackClient(host(ctx)).do(request);
  }

  override *down(request: api.Msg, ctx: Context): Generator<api.MsgInit> {
    yield request;
    if (request.text === "late") spinUntil(ctx.deadline ?? 0);
  }

  override async up(requests: AsyncIterable<api.Msg>): Promise<api.MsgInit> {
    await all(requests);
    return { n: BigInt(++this.whole) };
  }
}

test("a stream never ends normally past its deadline, although no timer has had its turn", async () => {
  await using plugin = await start(api.newTestService(new Handler()));
  const client = new api.TestClient(plugin);
  function* source(): Generator<api.MsgInit> {
    yield {};
    spinUntil(Date.now() + 30);
  }
  await fails(client.up(source(), { timeoutMs: 30 }), Code.DeadlineExceeded);
  assert.equal((await client.up([])).n, 1n);
  await fails(all(client.down({ text: "late" }, { timeoutMs: 30 })), Code.DeadlineExceeded);
  const read = async () => {
    for await (const reply of client.down({ n: 30n }, { timeoutMs: 30 })) spinUntil(Date.now() + Number(reply.n));
  };
  await fails(read(), Code.DeadlineExceeded);
});

test("another call's refusal does not make this one safe to repeat", async () => {
  const audit: Interceptor = async (ctx, call, next) => {
    await next.invoke(ctx, call);
    await check(plugin, api.OtherInfo);
  };
  await using plugin = await start(api.newTestService(new Handler()));
  const refused = { code: Code.Unimplemented, notStarted: false };
  await assert.rejects(new api.TestClient(plugin).up(new api.BackClient(plugin).down({})), refused);
  await assert.rejects(new api.TestClient(intercept(plugin, audit)).echo({}), refused);
  await assert.rejects(new api.OtherClient(intercept(plugin, audit)).do({}), { ...refused, notStarted: true });
});

test("causes reach the caller, and stacks the log", async (t) => {
  await using plugin = await start(api.newTestService(new Handler()));
  await fails(new api.TestClient(plugin).echo({ text: "wrapped" }), Code.Unknown, /^outer: inner: innermost\n +at [^]*caused by Error: inner\n +at /);
  await fails(new api.TestClient(plugin).echo({ text: "coded" }), Code.NotFound, /^outer: Error: one; Error: two$/);
  const write = t.mock.method(process.stderr, "write", () => true);
  log.error("failed", { error: new TypeError("outer", { cause: new Error("inner") }) });
  assert.match(String(write.mock.calls[0]?.arguments[0]), /TypeError: outer: inner.*endings\.test\.js/);
});

test("the stack of a callback stays in the host", async (t) => {
  const write = t.mock.method(process.stderr, "write", () => true);
  const back = api.newBackService({ do: () => Promise.reject(new TypeError("a mistake")), down: () => [] });
  await using plugin = await start({ host: [back] }, api.newTestService(new Handler()));
  await fails(new api.TestClient(plugin).do({}), Code.Internal, /: a mistake$/);
  assert.match(String(write.mock.calls[0]?.arguments[0]), /a mistake.*endings\.test\.js/);
});

test("what is not an option is refused by name", async () => {
  await using plugin = await start(api.newTestService(new Handler()));
  const wrong: [unknown, RegExp][] = [
    [AbortSignal.abort(), /write \{ signal \}/],
    [{ timeout: 5 }, /timeout is not an option of a call.*timeoutMs/],
    [5000, /must be an object, not 5000/],
    [new AbortController(), /must be an object/],
    [{ timeoutMs: "5" }, /timeoutMs must be a number/],
    [{ signal: new AbortController() }, /signal must be an AbortSignal/],
    [{ metadata: new Map([["a", "b"]]) }, /metadata must be an object of strings/],
    [{ metadata: { n: 1 } }, /metadata must be/],
  ];
  for (const [options, message] of wrong) {
    await fails(new api.TestClient(plugin).echo({}, options as CallOptions), Code.InvalidArgument, message);
    await fails(all(new api.TestClient(plugin).down({}, options as CallOptions)), Code.InvalidArgument, message);
  }
  await assert.rejects(start({ onstop: () => undefined } as object, api.newTestService(new Handler())), /onstop is not an option/);
});
