/// <reference types="node" preserve="true" />
// Interceptors that trace calls with OpenTelemetry. The program passes in its own @opentelemetry/api, so the runtime needs none.
import { contextOf, metadata } from "./context.js";
import { asRpcError, Code, codeName } from "./error.js";
import { expectMember } from "./options.js";
import { wireName, type Call, type Interceptor } from "./rpc.js";

interface Span {
  setAttribute(key: string, value: string): unknown;
  setStatus(status: { code: number; message: string }): unknown;
  end(): void;
}

/** What the interceptors use of the module @opentelemetry/api. */
export interface OpenTelemetry<Context, S extends Span> {
  readonly context: { active(): Context; with(context: Context, action: () => Promise<void>): Promise<void> };
  readonly propagation: {
    inject(context: Context, carrier: Record<string, string>): void;
    extract(context: Context, carrier: Record<string, string>): Context;
  };
  readonly trace: {
    getTracer(name: string): { startSpan(name: string, options: { kind: number; attributes: Record<string, string> }, context: Context): S };
    setSpan(context: Context, span: S): Context;
  };
}

const SpanKind = { Server: 1, Client: 2 };
const errorStatus = 2;

async function record<C, S extends Span>(otel: OpenTelemetry<C, S>, kind: number, parent: C, call: Call, invoke: (context: C) => Promise<void>): Promise<void> {
  const method = wireName(call.method);
  const attributes = { "rpc.system.name": "pluginart", "rpc.method": method, ...(call.plugin ? { "pluginart.plugin": call.plugin } : {}) };
  const span = otel.trace.getTracer("@pluginart/runtime/telemetry").startSpan(method, { kind, attributes }, parent);
  const context = otel.trace.setSpan(parent, span);
  try {
    await otel.context.with(context, () => invoke(context));
    span.setAttribute("rpc.status_code", "ok");
  } catch (thrown) {
    const { code, message } = asRpcError(thrown);
    const status = code > Code.ConfigExpired ? "_OTHER" : codeName(code);
    span.setAttribute("rpc.status_code", status);
    if (code !== Code.Canceled) {
      span.setAttribute("error.type", status);
      span.setStatus({ code: errorStatus, message });
    }
    throw thrown;
  } finally {
    span.end();
  }
}

function expectApi(otel: unknown, name: string): void {
  expectMember(otel, "propagation", `the interceptor ${name}(otel)`, "the module @opentelemetry/api");
}

/** Returns the interceptor for the side that makes calls. It uses the global provider and propagator. */
export function client<C, S extends Span>(otel: OpenTelemetry<C, S>): Interceptor {
  expectApi(otel, "client");
  return (ctx, call, next) =>
    record(otel, SpanKind.Client, otel.context.active(), call, (context) => {
      const carrier = {};
      otel.propagation.inject(context, carrier);
      return next.invoke(contextOf({ context: ctx, metadata: carrier }), call);
    });
}

/** Returns the interceptor for the side that serves calls. It uses the global provider and propagator. */
export function server<C, S extends Span>(otel: OpenTelemetry<C, S>): Interceptor {
  expectApi(otel, "server");
  return (ctx, call, next) => {
    const parent = otel.propagation.extract(otel.context.active(), Object.fromEntries(metadata(ctx)));
    return record(otel, SpanKind.Server, parent, call, () => next.invoke(ctx, call));
  };
}
