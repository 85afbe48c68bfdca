// What a host can ask of its plugins' supervisor.
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { caller, Code, Host, withConfig, type Event, type HostOptions, type Interceptor, type LogRecord, type Spec } from "@pluginart/runtime";
import * as api from "./gen/testapi/index.js";
import { fails, manifest, pluginart, programs, subject, until } from "./rig.js";

const spec = (name: string, keys?: Spec): Spec => ({ name, path: process.execPath, args: [subject], startup_timeout: "2m", ...keys });
const open = (source: string | Spec[], options?: HostOptions) => Host.open(source, { command: pluginart, onLog: () => undefined, ...options });
const pidOf = async (client: api.TestClient): Promise<number> => Number((await client.do({ text: "block" })).n);

test("a failed plugin is seen and revived, whatever the listeners throw", async () => {
  const [events, states, records]: [Event[], string[], LogRecord[]] = [[], [], []];
  const onEvent = async (event: Event, host: Host) => {
    events.push(event);
    if (event.run === 1) states.push((await host.plugin(event.plugin).status()).state);
    throw new Error("a listener's mistake");
  };
  const host = await open([spec("p", { max_restarts: 0 })], { onEvent, onLog: (record) => records.push(record) });
  const [plugin, client] = [host.plugin("p"), new api.TestClient(host.plugin("p"))];
  await until("the start is heard of", () => states.length > 0);
  assert.deepEqual([events[0]?.pid, states], [await pidOf(client), ["ready"]]);
  await fails(client.do({ text: "exit" }), Code.Unavailable);
  await until("it has failed", () => events.length === 3);
  const { state, lastError } = await plugin.status();
  assert.equal(state, "failed");
  assert.match(`${lastError?.message} ${events[1]?.error?.message}`, /exit status 3[^]*exit status 3/);
  await plugin.revive();
  assert.equal((await plugin.status()).instances[0]?.pid, await pidOf(client));
  assert.deepEqual(await plugin.describe(), new Map([["testapi.Test", api.contractHash]]));
  await host.close();
  assert.deepEqual(events.map((event) => event.kind), ["started", "exited", "failed", "started", "stopped"]);
  assert.ok(records.some((record) => record.message === "onEvent threw"));
});

test("serve is started again with what was updated, and a reload goes back to the manifest", { skip: process.platform !== "linux" }, async () => {
  const [path, records] = [manifest({ a: programs.go }), [] as LogRecord[]];
  await using host = await open(path, { onLog: (record) => records.push(record) });
  const names = async () => (await host.plugins()).map((plugin) => plugin.name);
  const killServe = async (name: string, complaint: RegExp) => {
    const { pid } = await host.plugin(name).status();
    records.length = 0;
    process.kill(Number(/\) \S+ (\d+)/.exec(readFileSync(`/proc/${pid}/stat`, "utf8"))?.[1]), "SIGKILL");
    await until(complaint.source, () => records.some((record) => complaint.test(record.message)));
  };
  await fails(host.update([spec("a"), spec("b", { colour: 1 })]), Code.InvalidArgument, /specs\[1\]: .*colour/);
  await assert.rejects(host.update([spec("b", { env: new Map() })]), /env in a spec/);
  await host.update([spec("b", { config: { greeting: "hej" } })]);
  await killServe("b", /SIGKILL: starting it again/);
  assert.equal((await new api.TestClient(host.plugin("b")).echo({})).text, "hej");
  await host.reload();
  assert.deepEqual(await names(), ["a"]);

  const text = readFileSync(path);
  writeFileSync(path, "broken");
  await killServe("a", /did not start again/);
  await assert.rejects(names(), /pluginart\.toml/);
  await fails(host.plugins({ timeoutMs: 1 }), Code.DeadlineExceeded);
  writeFileSync(path, text);
  assert.deepEqual(await names(), ["a"]);
});

test("hooks and pins reach one process, and handlers know their caller", async () => {
  const [greeted, seen] = [[] as number[], new Set<string>()];
  const note: Interceptor = (ctx, call, next) => (seen.add(`${call.plugin ?? ""}/${caller(ctx)}`), next.invoke(ctx, call));
  await using host = await open([spec("p", { instances: 2 })], {
    services: [api.newBackService({ do: (request) => request, down: () => [] })],
    onStart: { p: async (conn) => greeted.push(await pidOf(new api.TestClient(conn))) },
    clientInterceptors: [note],
    serviceInterceptors: [note],
  });
  assert.deepEqual(greeted.sort(), (await host.plugin("p").status()).instances.map((instance) => instance.pid).sort());
  const pin = await host.plugin("p").pin();
  const client = new api.TestClient(withConfig(pin, api.Config, { greeting: "mine" }));
  assert.equal(new Set(await Promise.all(Array.from({ length: 10 }, () => pidOf(client)))).size, 1);
  await client.do({ text: "back" });
  await pin.close();
  assert.equal((await fails(client.echo({}), Code.Unavailable, /released/)).plugin, "p");
  assert.deepEqual([...seen], ["p/", "/p"]);
});

test("plugins are found by service", async () => {
  await using host = await open([spec("a"), spec("broken", { path: "./absent", optional: true })]);
  const { plugins, problems } = await host.serving(api.TestInfo);
  assert.deepEqual([plugins.map((plugin) => plugin.name), problems.map((problem) => problem.plugin)], [["a"], ["broken"]]);
  assert.equal((await plugins[0]?.status())?.version, "1.2.3");
  assert.equal((await host.serving(api.OtherInfo)).problems[0]?.code, Code.Unimplemented);
});

test("options in the wrong place, or by the wrong name, are refused", async () => {
  await assert.rejects(Host.open({ command: pluginart } as unknown as string), /the options come second/);
  await assert.rejects(open([], { closeTimeout: 1 } as HostOptions), /closeTimeout is not an option of a host/);
});
