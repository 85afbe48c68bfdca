// Asking `pluginart serve` about its plugins, and telling it what to do with them.
import type { Connection } from "../conn/connection.js";
import { contextOf, type CallOptions, type Context } from "../context.js";
import { Code, refusal, RpcError } from "../error.js";
import { isRecord } from "../options.js";
import { builtinCall, callError, intercept, noService, type Call, type Conn, type Interceptor, type ServiceInfo } from "../rpc.js";
import type { Keeper } from "./keeper.js";

/** A plugin, with the keys and values of its entry in a manifest. */
export type Spec = Readonly<Record<string, unknown>>;

/** Where a plugin, or one instance of it, is in its life. */
export type State = "ready" | "starting" | "restarting" | "idle" | "failed" | "stopped";

/** One instance of a plugin at one moment. */
export interface InstanceStatus {
  readonly state: State;
  /** That of a remote plugin's replica, or empty. */
  readonly address: string;
  readonly pid: number;
  readonly run: number;
  readonly inFlight: number;
}

/** A plugin at one moment. */
export interface Status {
  readonly name: string;
  readonly state: State;
  /** What the plugin says that it is, or empty. */
  readonly version: string;
  /** That of the first ready instance, or 0. */
  readonly pid: number;
  /** Counts the processes that have become ready. */
  readonly run: number;
  readonly restarts: number;
  readonly inFlight: number;
  /** The latest crash or failed start. A recovery does not clear it. */
  readonly lastError: RpcError | undefined;
  readonly instances: readonly InstanceStatus[];
}

/** A step in a plugin's life. */
export interface Event {
  readonly time: Date;
  readonly plugin: string;
  readonly kind: "started" | "start_failed" | "exited" | "stopped" | "failed" | "reloaded" | "removed" | (string & {});
  readonly pid: number;
  readonly run: number;
  readonly error: RpcError | undefined;
}

export interface ErrorJSON {
  code: number;
  message: string;
  plugin: string;
}

type InstanceJSON = Omit<InstanceStatus, "inFlight"> & { in_flight: number };
type StatusJSON = Omit<Status, "inFlight" | "lastError" | "instances"> & { in_flight: number; last_error: ErrorJSON | null; instances: InstanceJSON[] };

export function errorOf({ code, message, plugin }: ErrorJSON): RpcError {
  return new RpcError(code, message, { plugin });
}

export function fromJSON(message: Uint8Array): unknown {
  return JSON.parse(Buffer.from(message).toString());
}

export function eventOf(message: Uint8Array): Event {
  const { time, error, ...rest } = fromJSON(message) as Omit<Event, "time" | "error"> & { time: string; error: ErrorJSON | null };
  return { ...rest, time: new Date(time), error: error ? errorOf(error) : undefined };
}

export function serviceJSON(service: Partial<ServiceInfo>): object {
  if (!service.contract) throw new TypeError("that does not name a service: use a generated constant, such as GreeterInfo");
  return { name: service.name, hash: service.contract.hash, descriptor: service.contract.descriptor };
}

/** Copies specs, to start a later serve with. */
export function snapshot(specs: readonly Spec[]): unknown {
  if (!Array.isArray(specs) || !specs.every(isRecord)) throw new TypeError("specs must be an array with an object for each plugin");
  const strict = (key: string, value: unknown): unknown => {
    if (typeof value === "bigint") return value.toString();
    const plain = typeof value === "object" ? value === null || Array.isArray(value) || isRecord(value) : typeof value !== "function";
    if (!plain || (typeof value === "number" && !Number.isFinite(value))) throw new TypeError(`${key} in a spec is not a value that a manifest can hold`);
    return value;
  };
  return JSON.parse(JSON.stringify(specs, strict));
}

export function needControl(connection: Connection): void {
  if (!connection.uses("control")) throw refusal(Code.Unimplemented, "the pluginart program is older than this runtime, and only passes calls on: upgrade it");
}

/** The way to serve, for calls to plugins and for its own methods. */
export class Line {
  readonly #keeper: Keeper;
  readonly #interceptors: readonly Interceptor[];

  constructor(keeper: Keeper, interceptors: readonly Interceptor[]) {
    this.#keeper = keeper;
    this.#interceptors = interceptors;
  }

  /** Returns a connection to a plugin or, with a pin, to one of its processes. */
  to(plugin: string, pin?: string): Conn {
    const send = (ctx: Context, given: Call): Promise<void> => {
      const call = pin === undefined ? given : { ...given, plugin: pin };
      const connection = this.#keeper.connect(contextOf(ctx));
      return connection instanceof Promise ? connection.then((ready) => ready.invoke(ctx, call)) : connection.invoke(ctx, call);
    };
    const outbound = intercept({ invoke: send }, ...this.#interceptors);
    return { invoke: (ctx, call) => outbound.invoke(ctx, Object.assign(call, { plugin })) };
  }

  /** Calls a method of serve, about a plugin or the whole host. */
  async ask<T>(plugin: string | undefined, name: string, options: CallOptions | undefined, request: object = {}): Promise<T> {
    let result: unknown;
    const reply = (message: Uint8Array): void => void (result = fromJSON(message));
    const [ctx, call] = [contextOf(options), { ...builtinCall(noService, name, Buffer.from(JSON.stringify(request))), plugin, reply }];
    try {
      const connection = await this.#keeper.connect(ctx);
      needControl(connection);
      await connection.invoke(ctx, call);
      return result as T;
    } catch (error) {
      throw callError(call, error);
    }
  }
}

/** A connection to one process of a plugin. Once that is gone, calls fail as `Unavailable`, and never reach its successor. */
export interface Pin extends Conn, AsyncDisposable {
  /** Frees what the pin holds in the host. The process goes on. */
  close(): Promise<void>;
}

/** The connection to a plugin, whichever processes serve it. It stays good across restarts and reloads. */
export interface Plugin extends Conn {
  readonly name: string;
  /** Returns the plugin's state now. It starts nothing. */
  status(options?: CallOptions): Promise<Status>;
  /** Returns the contract hash of each service that the plugin serves, without starting it if that is cached. */
  describe(options?: CallOptions): Promise<Map<string, string>>;
  /** Replaces the plugin's processes without losing a call, whether or not anything has changed. */
  reload(options?: CallOptions): Promise<void>;
  /** Starts the instances that are idle or failed, with a full restart budget, and resolves when they are ready. */
  revive(options?: CallOptions): Promise<void>;
  /** Returns a connection to one process, for calls that share state which it holds. */
  pin(options?: CallOptions): Promise<Pin>;
}

export function newPlugin(line: Line, name: string): Plugin {
  if (!name) throw new TypeError("a plugin needs a name");
  return {
    ...line.to(name),
    name,
    async status(options) {
      const { in_flight, last_error, instances, ...rest } = await line.ask<StatusJSON>(name, "$status", options);
      const each = instances.map(({ in_flight, ...rest }) => ({ ...rest, inFlight: in_flight }));
      return { ...rest, inFlight: in_flight, lastError: last_error ? errorOf(last_error) : undefined, instances: each };
    },
    async describe(options) {
      const services = await line.ask<{ name: string; hash: string }[]>(name, "$describe", options);
      return new Map(services.map((service) => [service.name, service.hash]));
    },
    reload: async (options) => void (await line.ask(name, "$reload", options)),
    revive: async (options) => void (await line.ask(name, "$revive", options)),
    async pin(options) {
      const pin = await line.ask<string>(name, "$pin", options);
      // If this fails then serve has gone, and the pin with it.
      const close = async (): Promise<void> => void (await line.ask(pin, "$unpin", undefined).catch(() => undefined));
      return { ...line.to(name, pin), close, [Symbol.asyncDispose]: close };
    },
  };
}
