import { asStream, type Stream, type TypedMethod } from "./client.js";
import type { MessageType } from "./codec/message.js";
import type { Context } from "./context.js";
import { Code, handlerError, messageOf, refusal, RpcError } from "./error.js";
import { builtin, noBytes, wireName, type Call, type Config, type Conn, type Method, type ServiceInfo } from "./rpc.js";

/** A value or a promise of one. */
export type Awaitable<T> = T | PromiseLike<T>;

/** A handler ready to be served, by a plugin or by a host. Generated functions make one. */
export interface Service extends Conn {
  readonly info: ServiceInfo;
}

/** Joins a method to the code that runs it on a handler. */
export interface Route<H> {
  readonly method: Method;
  readonly serve: (handler: H, ctx: Context, call: Call) => Promise<void>;
  /** Code from the first release leaves it out. */
  readonly stub?: Stub<H> | undefined;
}

/** The generated base class, and the name of its method that only refuses. */
type Stub<H> = readonly [base: { readonly prototype: H }, name: keyof H];

/** Reports whether a handler has more for the method than the generated base class's refusal. */
function isImplemented<H>({ stub }: Route<H>, handler: H): boolean {
  return !stub || (typeof handler[stub[1]] === "function" && handler[stub[1]] !== stub[0].prototype[stub[1]]);
}

type ServerMethod<Req, Res> = TypedMethod<Req, never, unknown, Res>;

function decodeRequest<Req>(method: ServerMethod<Req, never>, message: Uint8Array): Req {
  try {
    return method.request.decode(message);
  } catch (error) {
    throw new RpcError(Code.InvalidArgument, `decode the request: ${messageOf(error)}`);
  }
}

async function* decodeAll<Req>(method: ServerMethod<Req, never>, call: Call): AsyncGenerator<Req> {
  for await (const message of call.requests ?? []) yield decodeRequest(method, message);
}

function inputOf<Req>(method: ServerMethod<Req, never>, call: Call): Req | AsyncIterable<Req> {
  return method.clientStreams ? decodeAll(method, call) : decodeRequest(method, call.request ?? noBytes);
}

function encodeReply<Res>(method: ServerMethod<unknown, Res>, reply: Res): Uint8Array {
  if (reply === undefined || reply === null) throw new RpcError(Code.Internal, "the handler gave neither a reply nor an error");
  try {
    return method.response.encode(reply);
  } catch (error) {
    throw new RpcError(Code.Internal, `encode the reply: ${messageOf(error)}`);
  }
}

/** Routes a method with one reply. In is the request, or an AsyncIterable of them if the method's client streams. */
export function routeReply<H, In, Res>(
  method: ServerMethod<unknown, Res>,
  run: (handler: H, input: In, ctx: Context) => Awaitable<NoInfer<Res>>,
  stub?: NoInfer<Stub<H>>,
): Route<H> {
  const serve = async (handler: H, ctx: Context, call: Call): Promise<void> => {
    const input = inputOf(method, call) as In;
    let message: Uint8Array;
    try {
      message = encodeReply(method, await run(handler, input, ctx));
    } catch (error) {
      throw handlerError(error);
    }
    await call.reply(message);
  };
  return { method, serve, stub };
}

/** Routes a method with a stream of replies. The next one is drawn when the reader has room for it. */
export function routeStream<H, In, Res>(
  method: ServerMethod<unknown, Res>,
  run: (handler: H, input: In, ctx: Context) => Stream<NoInfer<Res>>,
  stub?: NoInfer<Stub<H>>,
): Route<H> {
  const serve = async (handler: H, ctx: Context, call: Call): Promise<void> => {
    const input = inputOf(method, call) as In;
    let sending = false;
    try {
      for await (const reply of asStream(run(handler, input, ctx), "the handler's result")) {
        const message = encodeReply(method, reply);
        sending = true;
        await call.reply(message);
        sending = false;
      }
    } catch (error) {
      throw sending ? error : handlerError(error);
    }
  };
  return { method, serve, stub };
}

/** Throws what a handler base answers for a method that was not overridden. */
export function unimplemented(method: Method): never {
  throw new RpcError(Code.Unimplemented, `${wireName(method)} is not implemented`);
}

/** A service's handlers by configuration. */
interface Handlers<H> {
  use(ctx: Context, config: Config | undefined, action: (handler: H) => Promise<void>): Promise<void>;
  release(config: Config | undefined): Promise<void>;
}

function serviceOf<H>(info: ServiceInfo, routes: readonly Route<H>[], handlers: Handlers<H>): Service {
  const byName = new Map(routes.map((route) => [route.method.name, route]));
  const missing = (name: string): RpcError => refusal(Code.Unimplemented, `${info.name} has no method ${name}`);

  const has = async (ctx: Context, call: Call, route: Route<H> | undefined): Promise<boolean> => {
    if (!route?.stub) return route !== undefined;
    let found = true; // If the default configuration is refused, others may well have the method.
    const judge = (handler: H): Promise<void> => {
      found = isImplemented(route, handler);
      return Promise.resolve();
    };
    await handlers.use(ctx, call.config, judge).catch(() => undefined);
    return found;
  };

  const invokeBuiltin = async (ctx: Context, call: Call): Promise<void> => {
    if (call.method.name === builtin.release) return handlers.release(call.config);
    if (call.method.name === builtin.configure) {
      await handlers.use(ctx, call.config, () => Promise.resolve());
    } else if (call.method.name === builtin.has) {
      const name = Buffer.from(call.request ?? noBytes).toString();
      if (name && !(await has(ctx, call, byName.get(name)))) throw missing(name);
    } else {
      throw missing(call.method.name);
    }
    await call.reply(noBytes);
  };

  const invoke = (ctx: Context, call: Call): Promise<void> => {
    const { method } = call;
    const route = byName.get(method.name);
    if (!route) return invokeBuiltin(ctx, call);
    if (method.clientStreams !== route.method.clientStreams || method.serverStreams !== route.method.serverStreams) {
      return Promise.reject(refusal(Code.ContractMismatch, `the two sides disagree on whether ${wireName(method)} streams`));
    }
    return handlers.use(ctx, call.config, (handler) => route.serve(handler, ctx, call));
  };
  return { info, invoke };
}

/** Returns a service with one handler for every configuration. */
export function newService<H>(info: ServiceInfo, routes: readonly Route<H>[], handler: H): Service {
  if (!handler || typeof handler === "function" || handler instanceof Promise) {
    const got = handler instanceof Promise ? "a Promise; is an await missing?" : handler ? "a class or a function" : String(handler);
    // A class may have the methods as static ones.
    if (!handler || !routes.some((route) => isImplemented(route, handler))) throw new TypeError(`${info.name} needs an object with its methods, not ${got}`);
  }
  return serviceOf(info, routes, { use: (_ctx, _config, action) => action(handler), release: () => Promise.resolve() });
}

/** A FlatBuffer whose root table has no fields. */
const emptyTable = Uint8Array.of(8, 0, 0, 0, 4, 0, 4, 0, 4, 0, 0, 0);

async function dispose(handler: Partial<AsyncDisposable & Disposable>): Promise<void> {
  if (handler[Symbol.asyncDispose]) await handler[Symbol.asyncDispose]?.();
  else handler[Symbol.dispose]?.();
}

/** Returns a service that builds a handler for each configuration, and disposes of it on release. */
export function newConfigurableService<H extends object, C>(
  info: ServiceInfo,
  routes: readonly Route<H>[],
  type: MessageType<C, never>,
  build: (config: C, ctx: Context) => Awaitable<H>,
): Service {
  if (typeof build !== "function") throw new TypeError(`${info.name} needs a function that builds a handler from a configuration, not the handler`);
  const built = new Map<Config | undefined, Promise<H>>();

  const create = async (ctx: Context, config: Config | undefined): Promise<H> => {
    let value: C;
    try {
      value = type.decode(config?.bytes ?? emptyTable);
    } catch (error) {
      throw new RpcError(Code.InvalidArgument, `configuration of ${info.name}: ${messageOf(error)}`);
    }
    let handler: H | undefined;
    try {
      handler = await build(value, ctx);
    } catch (cause) {
      const error = handlerError(cause);
      if (error.code !== Code.Unknown) throw error;
      throw new RpcError(Code.InvalidArgument, `configuration rejected: ${messageOf(cause)}`, { fromHandler: true, cause });
    }
    if (!handler) throw new RpcError(Code.Internal, `the function that builds a handler of ${info.name} gave none; is a return missing?`, { fromHandler: true });
    return handler;
  };

  // A failure is not kept, nor shared: it may be only the first caller's cancellation.
  const use: Handlers<H>["use"] = async (ctx, config, action) => {
    for (let shared; (shared = built.get(config)); ) {
      const handler = await shared.catch(() => undefined);
      if (handler) return action(handler);
    }
    const own = create(ctx, config);
    built.set(config, own);
    own.catch(() => built.delete(config));
    return action(await own);
  };

  const release = async (config: Config | undefined): Promise<void> => {
    const building = built.get(config);
    built.delete(config);
    const handler = await building?.catch(() => undefined);
    if (handler) await dispose(handler);
  };
  return serviceOf(info, routes, { use, release });
}
