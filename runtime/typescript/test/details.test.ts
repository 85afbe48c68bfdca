// Errors with details. The language pairs in conformance carry them between processes.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Code, detailOf, detailsOf, host, RpcError, withDetails, type Context } from "@pluginart/runtime";
import { start } from "@pluginart/runtime/testing";
import { encodeResult } from "../dist/wire/fields.js";
import * as api from "./gen/testapi/index.js";

const notFound = (): RpcError => new RpcError(Code.NotFound, "no such thing");

class Back extends api.UnimplementedBackHandler {
  override do(request: api.Msg): never {
    const error = request.text === "plain" ? new Error("plain") : notFound();
    throw withDetails(error, api.Msg, ...Array.from({ length: Number(request.n) }, () => request));
  }
}

class Passing extends api.UnimplementedTestHandler {
  override async do(request: api.Msg, ctx: Context): Promise<api.Msg> {
    try {
      return await new api.BackClient(host(ctx)).do(request);
    } catch (cause) {
      if (request.text === "wrap" || request.text === "plain") throw new Error("wrapped", { cause });
      if (request.text === "recode") throw new RpcError(Code.Aborted, "recoded", { cause });
      throw request.text === "hide" ? new RpcError(Code.Aborted, "hidden") : cause;
    }
  }

  override *down(request: api.Msg): Generator<api.Msg> {
    yield request;
    throw withDetails(notFound(), api.Config, { n: 3 });
  }
}

test("details cross nested calls and end streams, within their limits", async () => {
  await using plugin = await start({ host: [api.newBackService(new Back())] }, api.newTestService(new Passing()));
  const client = new api.TestClient(plugin);
  const cases = [["", 2, 0, 2], ["wrap", 1, 0, 1], ["plain", 1, 0, 1], ["recode", 1, 0, 1], ["hide", 1, 0, 0], ["", 70, 0, 64], ["", 5, 300_000, 3]] as const;
  for (const [text, sent, size, want] of cases) {
    const request = { text, n: BigInt(sent), data: new Uint8Array(size) };
    const error = await client.do(request).catch((error: unknown) => error);
    assert.deepEqual(detailsOf(error, api.Msg), Array.from({ length: want }, () => request), text);
    assert.equal(String(error).includes("were dropped"), want > 0 && want < sent);
    assert.equal(detailOf(error, api.Config), undefined);
  }
  const replies = client.down({});
  await replies.next();
  assert.equal(detailOf(await replies.next().catch((error: unknown) => error), api.Config)?.n, 3);
});

test("a bad detail does not hide the failure", () => {
  const shared = new RpcError(Code.NotFound, "", { details: [{ table: "testapi.Msg", message: Buffer.from("damaged") }] });
  const error = withDetails(shared, api.Msg, { n: 2n ** 70n }, { n: 2n });
  assert.match(error.message, /a detail was dropped: testapi\.Msg\.n: expected/);
  assert.deepEqual([error.code, detailsOf(error, api.Msg).map(({ n }) => n), shared.details.length], [Code.NotFound, [2n], 1]);
});

test("a peer without the feature gets the plain error", () => {
  assert.deepEqual(encodeResult({ error: withDetails(notFound(), api.Msg, {}), concerns: [] }), encodeResult({ error: notFound(), concerns: [] }));
});
