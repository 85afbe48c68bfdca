import type { MessageType } from "./codec/message.js";
import { contextOf, type CallOptions, type Context } from "./context.js";
import { asRpcError, Code, codeOf, messageOf, passedOn, refusal, RpcError } from "./error.js";
import { expectMember, expectTable } from "./options.js";

/** A schema as generated code carries it. */
export interface Contract {
  /** "sha256:" and the digest of the canonical descriptor. */
  readonly hash: string;
  /** The schema as JSON, doc comments included. */
  readonly descriptor: string;
}

/** Names a service of a contract. */
export interface ServiceInfo {
  /** Dotted with its namespace, as in "greeter.Greeter". */
  readonly name: string;
  readonly contract: Contract;
}

/** Names a method of a service. */
export interface Method {
  readonly service: ServiceInfo;
  readonly name: string;
  readonly clientStreams: boolean;
  readonly serverStreams: boolean;
}

/** An encoded config table. Calls under equal bytes share one prepared handler. */
export class Config {
  /** The bytes as a string, for use in maps. */
  readonly key: string;

  constructor(readonly bytes: Uint8Array) {
    this.key = Buffer.from(bytes).toString("latin1");
  }
}

/** One call in encoded form, whatever its streaming and direction. Nobody changes a message once it is handed over. */
export interface Call {
  readonly method: Method;
  /** The plugin that is called. It is absent in a call to the host. */
  plugin?: string | undefined;
  /** The configuration. It is absent for the default one. */
  config?: Config | undefined;
  /** The request, unless the method's client streams. */
  request?: Uint8Array | undefined;
  /** The requests if it does. They are read at most once. */
  requests?: AsyncIterable<Uint8Array> | undefined;
  /** Takes the reply, or each one in turn if the method's server streams. A failure ends the call. */
  reply: (message: Uint8Array) => void | Promise<void>;
}

/** Carries calls to a plugin or a host. Any number may be in flight. */
export interface Conn {
  /** Runs the call to its end. It may change the fields of the call. */
  invoke(ctx: Context, call: Call): Promise<void>;
}

/** Throws unless an argument is a connection. */
export function expectConn(conn: Conn, who: string): void {
  if (typeof (conn as Conn | undefined)?.invoke !== "function") expectMember(conn, "invoke", who, "a connection, such as host.plugin(name) or host(ctx)");
}

/** Runs around a call, on either side. It passes the call on with next.invoke, and sees messages by wrapping fields. */
export type Interceptor = (ctx: Context, call: Call, next: Conn) => Promise<void>;

/** Only an interceptor can end a call so, by not passing it on or not waiting for it. */
export const noReply = "the call succeeded without a reply; an interceptor must await next.invoke(ctx, call)";

/** The runtime's own methods. No schema can declare a name with a dollar sign. */
export const builtin = { start: "$start", has: "$has", configure: "$configure", release: "$release" } as const;

export function isBuiltin(method: Method): boolean {
  return method.name.startsWith("$");
}

/** Stands for the service of a method that belongs to none. */
export const noService: ServiceInfo = { name: "", contract: { hash: "", descriptor: "" } };

export const noBytes: Uint8Array = new Uint8Array();

export function builtinCall(service: ServiceInfo, name: string, request = noBytes): Call {
  return { method: { service, name, clientStreams: false, serverStreams: false }, request, reply: () => undefined };
}

export function wireName(method: Method): string {
  return `${method.service.name}/${method.name}`;
}

/** What an interceptor throws is "not started" only if it is this call's error, and every attempt was refused. */
async function runInterceptor(interceptor: Interceptor, ctx: Context, call: Call, next: Conn): Promise<void> {
  let unrefused = 0;
  const invoke = async (ctx: Context, call: Call): Promise<void> => {
    unrefused++;
    try {
      await next.invoke(ctx, call);
    } catch (error) {
      if (error instanceof RpcError && error.notStarted) unrefused--;
      throw error;
    }
  };
  try {
    await interceptor(ctx, call, { invoke });
  } catch (error) {
    throw error instanceof RpcError && (unrefused > 0 || error.method) ? passedOn(error) : error;
  }
}

/** Returns a call's error, made anew in the caller's own async stack so that its trace shows who called. */
export function callError(call: Call, error: unknown): RpcError {
  const { code, message, fromHandler, notStarted, cause, details } = asRpcError(error);
  const called = { plugin: call.plugin ?? "", method: wireName(call.method) };
  return new RpcError(code, message, { fromHandler, notStarted, cause, details, ...called });
}

/** Returns conn with interceptors around it, the first outermost. The runtime's own calls go past them. */
export function intercept(conn: Conn, ...interceptors: readonly Interceptor[]): Conn {
  expectConn(conn, "intercept");
  if (interceptors.some((interceptor) => typeof interceptor !== "function")) {
    throw new TypeError("intercept takes each interceptor as an argument of its own, a function (ctx, call, next)");
  }
  return interceptors.reduceRight<Conn>(
    (next, interceptor) => ({
      invoke: (ctx, call) => (isBuiltin(call.method) ? conn.invoke(ctx, call) : runInterceptor(interceptor, ctx, call, next)),
    }),
    conn,
  );
}

/**
 * Returns conn with every call made under a value of the service's config table. Each plugin process prepares it on
 * first use, and again after a restart or an expiry. To learn at once whether it is accepted, use {@link check}.
 */
export function withConfig<Init>(conn: Conn, type: MessageType<unknown, Init>, value: NoInfer<Init>): Conn {
  expectConn(conn, "withConfig");
  let config: Config;
  try {
    expectTable(type, "withConfig");
    config = new Config(type.encode(value));
  } catch (error) {
    throw refusal(Code.InvalidArgument, `encode the configuration: ${messageOf(error)}`);
  }
  return { invoke: (ctx, call) => conn.invoke(ctx, Object.assign(call, { config })) };
}

async function has(conn: Conn, service: ServiceInfo, name: string, options: CallOptions | undefined): Promise<void> {
  const [ctx, call] = [contextOf(options), builtinCall(service, builtin.has, Buffer.from(name))];
  try {
    expectConn(conn, name ? "supports" : "check");
    await conn.invoke(ctx, call);
  } catch (error) {
    throw callError(call, error);
  }
}

/** Reports whether the other side serves a method, without running it. A contract that is refused is an error. */
export async function supports(conn: Conn, method: Method, options?: CallOptions): Promise<boolean> {
  expectMember(method, "service", "supports", "a generated constant, such as GreeterGreetMethod");
  try {
    await has(conn, method.service, method.name, options);
    return true;
  } catch (error) {
    if (codeOf(error) === Code.Unimplemented) return false;
    throw error;
  }
}

/** Fails unless the other side serves the service under an acceptable contract, and takes conn's configuration. */
export async function check(conn: Conn, service: ServiceInfo, options?: CallOptions): Promise<void> {
  expectMember(service, "contract", "check", "a generated constant, such as GreeterInfo");
  await has(conn, service, "", options);
}

/** The outcome of one request in a batch. */
export type Result<Res> = { reply: Res; error?: undefined } | { reply?: undefined; error: RpcError };

const batchWidth = 64;
/** Nested calls never wait, so batches share the calls beyond one each, lest many handlers' batches flood the peer. */
let spareWorkers = 256;

/** Sends the requests together, up to 64 in flight at a time, and returns their results in the same order. */
export async function batch<Req, Res>(
  method: (request: Req) => Promise<Res>,
  requests: readonly Req[],
): Promise<Result<Res>[]> {
  if (!(Array.isArray as (value: unknown) => boolean)(requests)) throw new TypeError("the requests of a batch must be an array");
  const results = new Array<Result<Res>>(requests.length);
  const pending = requests.entries();
  const workers: Promise<void>[] = [];
  const work = async (): Promise<void> => {
    for (const [i, request] of pending) {
      if (spareWorkers > 0 && workers.length < batchWidth && i + 1 < requests.length) {
        spareWorkers--;
        workers.push(Promise.resolve().then(work).finally(() => spareWorkers++));
      }
      try {
        results[i] = { reply: await method(request) };
      } catch (error) {
        results[i] = { error: asRpcError(error) };
      }
    }
  };
  workers.push(Promise.resolve().then(work));
  for (const worker of workers) await worker;
  return results;
}
