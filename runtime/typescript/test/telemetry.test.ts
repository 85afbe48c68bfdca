import assert from "node:assert/strict";
import { test } from "node:test";
import * as otel from "@opentelemetry/api";
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-node";
import { Code, host, intercept, metadata, RpcError, type Context } from "@pluginart/runtime";
import * as telemetry from "@pluginart/runtime/telemetry";
import { start } from "@pluginart/runtime/testing";
import * as api from "./gen/testapi/index.js";
import { fails } from "./rig.js";

class Relay extends api.UnimplementedTestHandler {
  override do(request: api.Msg, ctx: Context): Promise<api.MsgInit> {
    return new api.BackClient(host(ctx)).do(request);
  }
}

test("one trace follows a call and its callback", async () => {
  const spans = new InMemorySpanExporter();
  new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(spans)] }).register();
  const back = api.newBackService({
    do: (_request, ctx) => Promise.reject(new RpcError(Code.NotFound, metadata(ctx).get("traceparent") ?? "")),
    down: () => [],
  });
  const options = { host: [back], serviceInterceptors: [telemetry.server(otel)], clientInterceptors: [telemetry.client(otel)] };
  await using plugin = await start(options, api.newTestService(new Relay()));
  const { message } = await fails(new api.TestClient(intercept(plugin, telemetry.client(otel))).do({}), Code.NotFound);

  const [callback, served, made] = spans.getFinishedSpans();
  assert.ok(callback && served && made);
  const chain = [made, served, callback].map((span) => [span.kind, span.name, span.parentSpanContext?.spanId]);
  assert.deepEqual(chain, [
    [otel.SpanKind.CLIENT, "testapi.Test/Do", undefined],
    [otel.SpanKind.SERVER, "testapi.Test/Do", made.spanContext().spanId],
    [otel.SpanKind.CLIENT, "testapi.Back/Do", served.spanContext().spanId],
  ]);
  assert.ok(message.includes(`00-${made.spanContext().traceId}-${callback.spanContext().spanId}`));
  assert.deepEqual([made.status.code, made.attributes["error.type"]], [otel.SpanStatusCode.ERROR, "not_found"]);
});
