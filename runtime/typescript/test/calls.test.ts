// Calls go from this process through the Go host to a plugin in each language.
import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import { addConcern, background, batch, check, Code, collectConcerns, metadata, supports, withConfig } from "@pluginart/runtime";
import * as api from "./gen/testapi/index.js";
import { all, fails, programs, Rig, until } from "./rig.js";

const limit = 8 << 20;
const common = `max_message_bytes = ${limit}\nhealth_interval = "0s"\nconfig = { greeting = "> " }\n`;
const plugins = {
  typescript: `${programs.typescript}\n${common}calls = ["go"]`,
  stdio: `${programs.typescript}\n${common}calls = ["go"]\ntransport = "stdio"`,
  go: `${programs.go}\n${common}calls = ["typescript"]`,
};

const cases: Record<string, (client: api.TestClient, rig: Rig, name: string) => Promise<void>> = {
  async "values survive, under the manifest's configuration"(client) {
    const request = { text: "\ufeffé\0😀", n: -(2n ** 63n), data: Uint8Array.of(0, 255) };
    assert.deepEqual(await client.echo(request), { ...request, text: `> ${request.text}` });
  },

  async "a batch keeps its order, with an error for each item"(client) {
    const requests = Array.from({ length: 200 }, (_, i) => ({ text: i % 50 ? "back" : "fail", n: BigInt(i) }));
    const results = await batch((request) => client.do(request), requests);
    assert.deepEqual(results.map((r) => r.error?.code ?? r.reply?.n), requests.map((r) => (r.text === "fail" ? Code.NotFound : r.n)));
  },

  async "an error keeps its code and origin, and a panic its stack"(client, _rig, name) {
    const error = await fails(client.do({ text: "fail" }), Code.NotFound, /^no such thing$/);
    assert.deepEqual([error.fromHandler, error.plugin, error.method], [true, name, "testapi.Test/Do"]);
    const [, other] = await Promise.all([fails(client.do({ text: "panic" }), Code.Internal, /a mistake[^]*(subject\.js|main\.go)/), client.echo({})]);
    assert.equal(other.text, "> ");
    await fails(client.idem({}), Code.Unimplemented);
    await fails(client.echo({ n: 2n ** 63n }), Code.InvalidArgument, /testapi\.Msg\.n: expected a bigint/);
  },

  async "large messages cross in both directions, and one past the limit fails alone"(client, rig) {
    const data = new Uint8Array(randomBytes(6 << 20));
    const [reply] = await Promise.all([client.do({ text: "back", data }), client.echo({})]);
    assert.ok(Buffer.from(data).equals(reply.data));
    const sizes = new RegExp(`\\d{7}.*${limit}`);
    await fails(client.echo({ data: new Uint8Array(limit) }), Code.ResourceExhausted, sizes);
    await fails(client.do({ text: "grow", n: BigInt(limit) }), Code.ResourceExhausted, sizes);
    rig.answer = () => ({ data: new Uint8Array(limit) });
    await fails(client.do({ text: "back" }), Code.ResourceExhausted, sizes);
    assert.equal((await client.echo({})).text, "> ");
  },

  async "a callback sees the call that caused it, and may call the plugin"(client, rig) {
    const storage = new AsyncLocalStorage<string>();
    rig.answer = async (_request, ctx) => {
      assert.ok(ctx.deadline !== undefined && ctx.deadline > Date.now());
      return client.echo({ text: `${storage.getStore()} ${metadata(ctx).get("user")}` }, ctx);
    };
    const ask = (user: string) => storage.run(user, () => client.do({ text: "back" }, { metadata: { user }, timeoutMs: 120_000 }));
    assert.deepEqual((await Promise.all([ask("ada"), ask("bo")])).map((reply) => reply.text), ["> ada ada", "> bo bo"]);
  },

  async "cancelling reaches the handler, and a deadline ends the call"(client, rig) {
    const released = async () => (await client.do({ text: "released" })).n;
    const before = await released();
    const stop = new AbortController();
    rig.answer = (request) => (stop.abort(), request);
    await fails(client.do({ text: "wait" }, { signal: stop.signal }), Code.Canceled);
    await until("the handler returns", async () => (await released()) > before);
    await fails(client.do({ text: "wait" }, { timeoutMs: 50 }), Code.DeadlineExceeded);
  },

  async "concerns come from the handler and its nested calls"(client, rig) {
    rig.answer = (request, ctx) => (addConcern(ctx, "from the host"), request);
    const [ctx, concerns] = collectConcerns(background);
    await client.do({ text: "concern" }, ctx);
    assert.deepEqual(concerns(), ["from the plugin", "from the host"]);
  },

  async "a plugin calls the peers that it may"(client, _rig, name) {
    assert.equal((await client.do({ text: "peer", data: Buffer.from(name === "go" ? "typescript" : "go") })).text, "> peer");
    await fails(client.do({ text: "peer", data: Buffer.from(name === "stdio" ? "typescript" : "stdio") }), Code.PermissionDenied);
  },

  async "configurations are told apart, and may be rejected"(_client, rig, name) {
    const under = (config: api.ConfigInit) => withConfig(rig.host.plugin(name), api.Config, config);
    const replies = await Promise.all(["a", "b", "a"].map((greeting) => new api.TestClient(under({ greeting })).echo({})));
    assert.deepEqual(replies.map((reply) => reply.text), ["a", "b", "a"]);
    await fails(check(under({ n: -1 }), api.TestInfo), Code.InvalidArgument, /n is negative/);
    assert.equal(await supports(rig.host.plugin(name), api.TestEchoMethod), true);
    assert.equal(await supports(rig.host.plugin(name), api.OtherDoMethod), false);
  },

  async "streams carry many windows each way, and an error comes after the items"(client) {
    const requests = Array.from({ length: 100 }, (_, i) => ({ text: "", n: BigInt(i), data: new Uint8Array(i * 1500) }));
    assert.equal((await client.up(requests)).n, 4950n * 1501n);
    assert.deepEqual(await all(client.both(requests)), requests);
    const seen: bigint[] = [];
    const read = async () => {
      for await (const { n } of client.down({ text: "fail", n: 3n })) seen.push(n);
    };
    await fails(read(), Code.Aborted, /in mid-stream/);
    assert.deepEqual(seen, [0n, 1n, 2n]);
  },

  async "a lone item of a two-way stream is answered at once"(client) {
    let answered!: () => void;
    async function* requests(): AsyncGenerator<api.MsgInit> {
      for (const n of [1n, 2n]) {
        const answer = new Promise<void>((resolve) => (answered = resolve));
        yield { n };
        await answer;
      }
    }
    let sum = 0n;
    for await (const { n } of client.both(requests())) {
      sum += n;
      answered();
    }
    assert.equal(sum, 3n);
  },

  async "a slow reader holds the producer back, and leaving stops it"(client) {
    const count = async (text: string) => (await client.do({ text })).n;
    const before = await count("released");
    const stream = client.down({ n: 1n << 40n, data: new Uint8Array(64 << 10) });
    await stream.next();
    for (let i = 0; i < 100; i++) assert.ok((await count("produced")) < 64n);
    await stream.return();
    await until("the producer stops", async () => (await count("released")) > before);
  },

  async "a crash fails the call, and the client outlives the restart"(client) {
    await fails(client.do({ text: "exit" }), Code.Unavailable);
    assert.equal((await client.echo({})).text, "> ");
  },
};

test("calls", async (t) => {
  await using rig = await Rig.open(plugins);
  for (const name of Object.keys(plugins)) {
    for (const [title, run] of Object.entries(cases)) {
      rig.answer = undefined;
      await t.test(`${name}: ${title}`, () => run(rig.client(name), rig, name));
    }
  }
  await t.test("a reply that does not fit the schema names its field", async () => {
    await fails(rig.client("typescript").do({ text: "misfit" }), Code.Internal, /testapi\.Msg\.n: expected a bigint.*got 1$/);
  });
  for (const name of ["typescript", "stdio"]) {
    await t.test(`${name}: prints and records reach the log, and standard input is empty`, async () => {
      assert.equal((await rig.client(name).do({ text: "print" })).text, "");
      const find = (message: string) => rig.records.find((r) => r.message === message && r.attributes.plugin === name);
      await until("both lines are logged", () => find("printed") && find("logged"));
      assert.deepEqual([find("logged")?.level, find("logged")?.attributes.big], ["WARN", "1"]);
    });
  }
});
