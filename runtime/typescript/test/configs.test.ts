import assert from "node:assert/strict";
import { test } from "node:test";
import { background, Code, type Service } from "@pluginart/runtime";
import { Configs } from "../dist/conn/configs.js";
import { builtin, builtinCall } from "../dist/rpc.js";
import * as api from "./gen/testapi/index.js";
import { fails } from "./rig.js";

function held() {
  const { info } = api.newTestService(new api.UnimplementedTestHandler());
  const released: (number | undefined)[] = [];
  const service: Service = {
    info,
    invoke(_ctx, call) {
      if (call.method.name === builtin.release) released.push(call.config?.bytes[0]);
      return Promise.resolve();
    },
  };
  const configs = new Configs();
  const call = () => builtinCall(info, builtin.configure);
  return {
    released,
    prepare: (token: number, mebibytes: number) =>
      configs.prepare(service, BigInt(token), 0, background, { ...call(), request: new Uint8Array(mebibytes << 20).fill(token, 0, 1) }),
    use: (token: number, action = () => Promise.resolve()) => configs.run(service, BigInt(token), call(), action),
  };
}

test("a connection holds 128 MiB of configurations, and drops only those not in use", async () => {
  const { prepare, use, released } = held();
  for (const token of [0, 1, 2, 3]) await prepare(token, 32);
  await use(1);
  assert.deepEqual(released, []);
  await prepare(4, 1);
  assert.deepEqual(released, [2]);
  await fails(use(2), Code.ConfigExpired);
  await use(1, async () => {
    await fails(prepare(5, 65), Code.ResourceExhausted);
  });
  await prepare(5, 65);
  await use(5);
  assert.deepEqual(released, [2, 3, 4, 1]);
});

test("a larger configuration is held alone", async () => {
  const { prepare, released } = held();
  await prepare(1, 1);
  await prepare(2, 129);
  assert.deepEqual(released, [1]);
});
