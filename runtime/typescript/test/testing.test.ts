import assert from "node:assert/strict";
import { createReadStream, readFileSync } from "node:fs";
import { buffer } from "node:stream/consumers";
import { test } from "node:test";
import { chunkReader, chunks, Code, host, RpcError, withConfig, type Context, type Interceptor, type Service } from "@pluginart/runtime";
import { start } from "@pluginart/runtime/testing";
import * as api from "./gen/testapi/index.js";
import { all, fails } from "./rig.js";

class Relay extends api.UnimplementedTestHandler {
  override echo(request: api.Msg): api.MsgInit {
    return request;
  }

  override down(request: api.Msg, ctx: Context): AsyncIterable<api.MsgInit> {
    return new api.BackClient(host(ctx)).down(request);
  }
}

test("a plugin in this process streams from its host, inside its interceptors", async () => {
  const seen: string[] = [];
  const note = (name: string): Interceptor => (ctx, call, next) => (seen.push(`${name} ${call.method.service.name}`), next.invoke(ctx, call));
  const back = api.newBackService({ do: (request) => request, down: () => [{ n: 1n }, { n: 2n }] });
  const options = { host: [back], serviceInterceptors: [note("outer"), note("inner")], clientInterceptors: [note("client")], maxMessageBytes: 100 };
  await using plugin = await start(options, api.newTestService(new Relay()));
  const client = new api.TestClient(plugin);
  assert.deepEqual((await all(client.down({}))).map((item) => item.n), [1n, 2n]);
  assert.deepEqual(seen, ["outer testapi.Test", "inner testapi.Test", "client testapi.Back"]);
  await fails(client.echo({ data: new Uint8Array(100) }), Code.ResourceExhausted);
});

test("an interceptor's own refused call does not make the one around it look safe to repeat", async () => {
  const down = { invoke: () => Promise.reject(new RpcError(Code.Unavailable, "the audit log is down", { notStarted: true })) };
  const audit: Interceptor = async (ctx, call, next) => {
    await next.invoke(ctx, call);
    await new api.OtherClient(down).do({});
  };
  await using plugin = await start({ serviceInterceptors: [audit] }, api.newTestService(new Relay()));
  await assert.rejects(new api.TestClient(plugin).echo({}), { code: Code.Unavailable, notStarted: false });
});

test("each configuration's handler is built once, and disposed of", async () => {
  const events: string[] = [];
  const plugin = await start(
    api.newConfigurableTestService(({ greeting }) => {
      events.push(`+${greeting}`);
      return Object.assign(new Relay(), { [Symbol.dispose]: () => events.push(`-${greeting}`) });
    }),
  );
  const echo = (greeting: string) => new api.TestClient(withConfig(plugin, api.Config, { greeting })).echo({});
  await Promise.all([echo("a"), echo("a"), echo("b"), new api.TestClient(plugin).echo({})]);
  await plugin.close();
  assert.deepEqual(events.sort(), ["+", "+a", "+b", "-", "-a", "-b"]);
});

test("mistakes in the arguments and failing hooks are reported", async () => {
  const service = api.newTestService(new Relay());
  const fail = () => Promise.reject(new Error("no database"));
  await assert.rejects(start(), /no service/);
  await assert.rejects(start(service, service), /given twice/);
  await assert.rejects(start({}, new Relay() as unknown as Service), /not a service/);
  await assert.rejects(start({ maxConcurrency: 0 }, service), /maxConcurrency/);
  await fails(start({ onStart: fail }, service), Code.Unknown, /no database/);
  await assert.rejects((await start({ onStop: fail }, service)).close(), /stop hook failed: no database/);
});

test("a file goes through a call, and an error is never its end", async () => {
  class Files extends Relay {
    override async *both(requests: AsyncIterable<api.Msg>): AsyncGenerator<api.MsgInit> {
      yield* chunks(chunkReader(requests, (request) => request.data), (data) => ({ data }));
    }
  }
  await using plugin = await start(api.newTestService(new Files()));
  const copy = (source: Parameters<typeof chunks>[0]) =>
    buffer(chunkReader(new api.TestClient(plugin).both(chunks(source, (data) => ({ data }))), (reply) => reply.data));
  assert.deepEqual(await copy(createReadStream(import.meta.filename)), readFileSync(import.meta.filename));
  assert.equal((await copy(new Uint8Array(300_000))).length, 300_000);
  await fails(copy(createReadStream(`${import.meta.filename}.absent`)), Code.NotFound);
});
