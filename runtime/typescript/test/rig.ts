import assert from "node:assert/strict";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { codeName, Host, RpcError, type Code, type Context, type HostOptions, type LogRecord } from "@pluginart/runtime";
import * as api from "./gen/testapi/index.js";

const built = (name: string): string => fileURLToPath(new URL(name, import.meta.url));

/** The programs under test. `make test-typescript` builds those in Go. */
export const [pluginart, subject] = [built("bin/pluginart"), built("subject.js")];
export const programs = {
  typescript: `path = ${JSON.stringify(process.execPath)}\nargs = [${JSON.stringify(subject)}]`,
  go: `path = ${JSON.stringify(built("bin/goplugin"))}`,
};

export const folder = mkdtempSync(join(tmpdir(), "pluginart-"));
process.on("exit", () => rmSync(folder, { recursive: true, force: true }));

/** Writes a manifest with these settings for each plugin. */
export function manifest(plugins: Record<string, string>): string {
  const path = join(mkdtempSync(join(folder, "m")), "pluginart.toml");
  const entries = Object.entries(plugins).map(([name, settings]) => `[[plugins]]\nname = "${name}"\n${settings}\n`);
  writeFileSync(path, `version = 1\n[defaults]\nstartup_timeout = "2m"\n${entries.join("")}`);
  return path;
}

/** A host whose answer to plugins a test can replace, and whose log it can read. */
export class Rig extends api.UnimplementedBackHandler implements AsyncDisposable {
  host!: Host;
  readonly records: LogRecord[] = [];
  readonly heard: string[] = [];
  answer: ((request: api.Msg, ctx: Context) => api.MsgInit | Promise<api.MsgInit>) | undefined;

  static async open(plugins: Record<string, string>, options?: HostOptions): Promise<Rig> {
    const rig = new Rig();
    const onLog = (record: LogRecord): number => rig.records.push(record);
    rig.host = await Host.open(manifest(plugins), { command: pluginart, services: [api.newBackService(rig)], onLog, ...options });
    return rig;
  }

  override async do(request: api.Msg, ctx: Context): Promise<api.MsgInit> {
    this.heard.push(request.text);
    return this.answer?.(request, ctx) ?? request;
  }

  client(name: string): api.TestClient {
    return new api.TestClient(this.host.plugin(name));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.host.close();
  }
}

/** Waits for something that another process brings about. */
export async function until(what: string, holds: () => unknown): Promise<void> {
  for (const deadline = performance.now() + 60_000; !(await holds()); await sleep(10)) {
    assert.ok(performance.now() < deadline, `waited in vain until ${what}`);
  }
}

export async function fails(call: Promise<unknown>, code: Code, message = /^/): Promise<RpcError> {
  const error = await call.then(() => "success", (thrown: unknown) => thrown);
  assert.ok(error instanceof RpcError, `got ${String(error)}`);
  assert.equal(codeName(error.code), codeName(code), error.message);
  assert.match(error.message, message);
  return error;
}

export async function all<T>(items: AsyncIterable<T>): Promise<T[]> {
  const list = [];
  for await (const item of items) list.push(item);
  return list;
}
