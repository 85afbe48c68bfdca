// The runtime as other tools take it.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { folder, Rig, subject } from "./rig.js";

for (const [format, name] of [["esm", "bundle.mjs"], ["cjs", "bundle.cjs"]] as const) {
  test(`a plugin bundled as ${format} keeps its watchdog`, async () => {
    const outfile = join(folder, name);
    await build({ entryPoints: [subject], outfile, format, bundle: true, platform: "node", minify: true, keepNames: true });
    const program = `path = ${JSON.stringify(process.execPath)}\nargs = [${JSON.stringify(outfile)}]`;
    await using rig = await Rig.open({ p: `${program}\nhealth_interval = "500ms"\nmax_restarts = 0` });
    const { n: pid } = await rig.client("p").do({ text: "block" });
    assert.equal((await rig.client("p").do({ text: "block", n: 3000n })).n, pid);
  });
}

test("a CommonJS project imports it, with its types", () => {
  const [project, modules] = [join(folder, "commonjs"), fileURLToPath(new URL("../../../node_modules", import.meta.url))];
  mkdirSync(project);
  symlinkSync(modules, join(project, "node_modules"));
  const source = `
    import { Code, RpcError } from "@pluginart/runtime";
    import { start } from "@pluginart/runtime/testing";
    // @ts-expect-error The types are there.
    const mistyped = () => new RpcError("no code", "");
    console.log(String(new RpcError(Code.NotFound, "it")), typeof start);`;
  writeFileSync(join(project, "main.ts"), source);
  const node = (...args: string[]): string => {
    const { stdout, stderr } = spawnSync(process.execPath, args, { cwd: project, encoding: "utf8" });
    return stdout + stderr;
  };
  assert.equal(node("node_modules/typescript/bin/tsc", "--module", "node16", "--strict", "--skipLibCheck", "main.ts"), "");
  assert.equal(node("main.js"), "not_found: it function\n");
  if (process.allowedNodeEnvironmentFlags.has("--no-experimental-require-module")) {
    assert.equal(node("--no-experimental-require-module", "main.js"), "not_found: it function\n");
  }
});
