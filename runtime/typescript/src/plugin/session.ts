import { checkServices } from "../conn/callee.js";
import { release } from "../conn/configs.js";
import { Connection } from "../conn/connection.js";
import { Gate } from "../conn/gate.js";
import { background, CallContext, contextOf, emptyState, type Context } from "../context.js";
import { Code, messageOf, refusal, stackOf } from "../error.js";
import { checkOptions, kinds, type Shape } from "../options.js";
import { intercept, type Conn, type Interceptor } from "../rpc.js";
import { within } from "../scope.js";
import type { Awaitable, Service } from "../service.js";
import type { Transport } from "../transport/transport.js";

/** Once the host is gone, handlers have this long to return, and then the stop hook has. */
const orphanHandlersMs = 200;
const orphanStopMs = 800;

/** Changes how a plugin is served. */
export interface PluginOptions {
  /** The plugin's version, for its host's status and for the argument --version. */
  readonly version?: string | undefined;
  /** How many calls run at once; others wait. Nested calls do not count, so call trees cannot deadlock. The default is 1024. */
  readonly maxConcurrency?: number | undefined;
  /** How long synchronous code may block the process before the host is left to kill it as frozen. The default is 5 minutes. */
  readonly maxBlockMs?: number | undefined;
  /** Run around each call that is served, the first outermost. */
  readonly serviceInterceptors?: readonly Interceptor[] | undefined;
  /** Run around each call made through {@link host} or {@link peer}. */
  readonly clientInterceptors?: readonly Interceptor[] | undefined;
  /** Runs before any call, and may call the host. If it throws, the start fails. */
  readonly onStart?: ((ctx: Context) => Awaitable<void>) | undefined;
  /** Runs after the last call has ended. It may call the host, if that is still there; if not, it has under a second. */
  readonly onStop?: ((ctx: Context) => Awaitable<void>) | undefined;
}

export const pluginOptions: Shape<PluginOptions> = {
  version: kinds.string,
  maxConcurrency: kinds.positive,
  maxBlockMs: kinds.positive,
  serviceInterceptors: kinds.functions,
  clientInterceptors: kinds.functions,
  onStart: kinds.function,
  onStop: kinds.function,
};

/** Services, with options before them or without. */
export type Arguments<Options> = readonly Service[] | readonly [options: Options, ...services: Service[]];

/** Splits the arguments of a function that serves, and throws if they make no sense. */
export function splitArguments<Options extends PluginOptions>(args: Arguments<Options>, shape: Shape<Options>): [Partial<Options>, readonly Service[]] {
  const [first, ...rest] = args;
  const [options, services] = first && !("invoke" in first) ? [first, rest as Service[]] : [{} as Partial<Options>, args as Service[]];
  if (services.length === 0) throw new TypeError("there is no service to serve");
  checkServices(services);
  checkOptions(options, shape, "a plugin");
  return [options, services];
}

const sessions = new WeakMap<object, Session>();
/** The session for calls made outside any handler. */
let latest: Session | undefined;

/** A plugin's side of one connection, from the handshake to the stop hook. */
export class Session {
  readonly connection: Connection;
  /** The connection with the client interceptors around it. */
  readonly outbound: Conn;
  /** Resolves when the session is over: to the reason, unless it ended in good order. */
  readonly done: Promise<string | undefined>;
  readonly #options: PluginOptions;
  readonly #services: readonly Service[];
  #leave!: () => void;
  #stopping = false;
  #started = false;

  constructor(transport: Transport, options: PluginOptions, services: readonly Service[], token?: string) {
    this.#options = options;
    this.#services = services;
    const leaving = new Promise<void>((leave) => (this.#leave = leave));
    this.connection = new Connection(transport, {
      side: "plugin",
      services,
      token,
      version: options.version,
      interceptors: options.serviceInterceptors,
      gate: new Gate(options.maxConcurrency ?? 1024),
      own: {
        $start: async (ctx) => {
          await options.onStart?.(ctx);
          this.#started = true;
        },
      },
      onGoodbye: () => {
        this.#stopping = true;
        this.#leave();
      },
    });
    this.outbound = intercept(this.connection, ...(options.clientInterceptors ?? []));
    sessions.set(this.connection, this);
    this.done = this.#serve(leaving);
  }

  /** Begins a graceful stop. */
  stop(): void {
    if (!this.#stopping) this.connection.goodbye("the plugin was asked to stop");
    this.#stopping = true;
    this.#leave();
  }

  async #serve(leaving: Promise<void>): Promise<string | undefined> {
    const { connection } = this;
    if (await Promise.race([connection.ready, leaving])) makeLatest(this);
    await Promise.race([leaving, connection.ended]);
    await this.#whileHostLives(connection.idle(), orphanHandlersMs);
    const failure = await this.#whileHostLives(this.#cleanUp(), orphanStopMs);
    const lost = this.#stopping && !connection.broken ? undefined : connection.error?.message;
    await connection.close();
    if (latest === this) latest = undefined;
    return failure ?? lost;
  }

  /** Waits for work, but only for a short time past the end of the connection. The host has its own deadline. */
  async #whileHostLives<T>(work: Promise<T>, graceMs: number): Promise<T | undefined> {
    const abandoned = this.connection.ended.then(() => within(graceMs, work)).then((finished) => (finished ? work : undefined));
    return Promise.race([work, abandoned]);
  }

  async #cleanUp(): Promise<string | undefined> {
    const orphaned = new AbortController();
    void this.connection.ended.then(() => setTimeout(() => orphaned.abort(), orphanStopMs / 2).unref());
    try {
      if (this.#started) await this.#options.onStop?.(new CallContext({ ...emptyState, signals: [orphaned.signal], origin: this.connection }));
      return undefined;
    } catch (error) {
      return `the stop hook failed: ${messageOf(error)}${stackOf(error)}`;
    } finally {
      await this.connection.releaseConfigs();
      await Promise.all(this.#services.map((service) => release(service)));
    }
  }
}

function makeLatest(session: Session): void {
  latest = session;
}

function sessionOf(ctx: CallContext): Session | undefined {
  const { origin } = ctx.state;
  return origin ? sessions.get(origin) : latest;
}

function outbound(bound: Context, plugin: string | undefined): Conn {
  return {
    invoke(given, call) {
      const ctx = contextOf(given).inside(contextOf(bound));
      const session = sessionOf(ctx) ?? sessionOf(contextOf(bound));
      if (!session) return Promise.reject(refusal(Code.Unavailable, "no host is connected"));
      call.plugin = plugin;
      return session.outbound.invoke(ctx, call);
    },
  };
}

/**
 * Returns the connection to the host's services, for a generated client. With a handler's context, its calls are nested
 * in that handler's call, and end with it. Without one they stand alone.
 */
export function host(ctx: Context = background): Conn {
  return outbound(ctx, undefined);
}

/** Returns the connection to another plugin, which the manifest must list in this one's `calls`. For ctx, see {@link host}. */
export function peer(ctx: Context, name: string): Conn {
  if (!name) throw new TypeError("a peer needs a name");
  return outbound(ctx, name);
}

/** Asks the host not to stop this plugin for being idle, until the function that it returns is called. */
export function keepAlive(ctx: Context = background): () => void {
  return sessionOf(contextOf(ctx))?.connection.keep() ?? (() => undefined);
}
