import assert from "node:assert/strict";
import { test } from "node:test";
import { supports, withConfig, type Conn } from "@pluginart/runtime";
import { start } from "@pluginart/runtime/testing";
import * as api from "./gen/testapi/index.js";

class Echoing extends api.UnimplementedTestHandler {
  override echo(request: api.Msg): api.Msg {
    return request;
  }
}

class Doing extends Echoing {
  override do = (request: api.Msg): api.Msg => request;
}

const served = (conn: Conn): Promise<boolean[]> => Promise.all([api.TestEchoMethod, api.TestDoMethod, api.TestDownMethod].map((method) => supports(conn, method)));

test("a method is supported if the handler has its own", async () => {
  const partial = { down: () => [] } as unknown as api.TestHandler;
  for (const [handler, want] of [[new Echoing(), [true, false, false]], [new Doing(), [true, true, false]], [partial, [false, false, true]]] as const) {
    await using plugin = await start(api.newTestService(handler));
    assert.deepEqual(await served(plugin), want);
  }
});

test("a configurable service is judged by the handler of the configuration", async () => {
  await using plugin = await start(
    api.newConfigurableTestService(({ n }) => {
      if (n === 0) throw new Error("n is needed");
      return n === 1 ? new Echoing() : new Doing();
    }),
  );
  assert.deepEqual(await served(withConfig(plugin, api.Config, { n: 1 })), [true, false, false]);
  assert.deepEqual(await served(withConfig(plugin, api.Config, { n: 2 })), [true, true, false]);
  assert.deepEqual(await served(plugin), [true, true, true]);
});
