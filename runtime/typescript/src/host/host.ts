import { resolve } from "node:path";
import { checkServices } from "../conn/callee.js";
import { release } from "../conn/configs.js";
import { Connection } from "../conn/connection.js";
import { background, contextOf, type CallOptions, type Context } from "../context.js";
import type { RpcError } from "../error.js";
import { describe } from "../log.js";
import { checkOptions, isRecord, kinds, type Shape } from "../options.js";
import { builtin, builtinCall, check, noBytes, noService, type Conn, type Interceptor, type ServiceInfo } from "../rpc.js";
import type { Awaitable, Service } from "../service.js";
import { Child } from "./child.js";
import { errorOf, eventOf, fromJSON, Line, needControl, newPlugin, serviceJSON, snapshot } from "./control.js";
import type { ErrorJSON, Event, Plugin, Spec } from "./control.js";
import { Keeper, type Serve } from "./keeper.js";
import { printRecord, type LogRecord } from "./records.js";

/** The manifest sets each plugin's limit, so the connection to serve has the highest there can be. */
const maxMessageBytes = 2 ** 31 - 1;

/** Changes how a {@link Host} works. */
export interface HostOptions {
  /** Offered for every plugin to call. */
  readonly services?: readonly Service[] | undefined;
  /** By plugin, the services that each of its processes must serve under an acceptable contract. */
  readonly require?: Readonly<Record<string, readonly ServiceInfo[]>> | undefined;
  /** By plugin, what to do with each new process before any other call reaches it. If it throws, that start fails. */
  readonly onStart?: Readonly<Record<string, (conn: Conn, ctx: Context) => Awaitable<unknown>>> | undefined;
  /** Hears of each step in a plugin's life, one at a time and in order. */
  readonly onEvent?: ((event: Event, host: Host) => unknown) | undefined;
  /** Makes every plugin lazy, so that only those in use are started. */
  readonly lazy?: boolean | undefined;
  /** Run around each call that this program makes, the first outermost. */
  readonly clientInterceptors?: readonly Interceptor[] | undefined;
  /** Run around each call to `services`. */
  readonly serviceInterceptors?: readonly Interceptor[] | undefined;
  /** Takes the plugins' output and the host's own records. By default all but DEBUG go to standard error. */
  readonly onLog?: ((record: LogRecord) => void) | undefined;
  /** The pluginart program. The default is the variable PLUGINART, and then "pluginart" on PATH. */
  readonly command?: string | undefined;
  /** Gives up the start. It has no effect later. */
  readonly signal?: AbortSignal | undefined;
  /** How long `close` waits for calls and plugins to finish. The default is a minute. */
  readonly closeTimeoutMs?: number | undefined;
}

const hostOptions: Shape<HostOptions> = {
  services: kinds.array,
  require: ["an object of arrays", (value) => isRecord(value) && Object.values(value).every(Array.isArray)],
  onStart: ["an object of functions", (value) => isRecord(value) && kinds.functions[1](Object.values(value))],
  onEvent: kinds.function,
  lazy: kinds.boolean,
  clientInterceptors: kinds.functions,
  serviceInterceptors: kinds.functions,
  onLog: kinds.function,
  command: kinds.string,
  signal: kinds.signal,
  closeTimeoutMs: kinds.number,
};

/** A set of plugins. A `pluginart serve` child starts and supervises them, and is itself started again if it dies. */
export class Host implements AsyncDisposable {
  readonly #options: HostOptions;
  readonly #hasManifest: boolean;
  readonly #keeper: Keeper;
  readonly #line: Line;
  /** What a new serve starts, unless that is the manifest. */
  #specs: unknown;
  #closing: Promise<void> | undefined;

  private constructor(source: string | readonly Spec[] | undefined, options: HostOptions) {
    this.#options = options;
    this.#hasManifest = source === undefined || typeof source === "string";
    this.#specs = source === undefined || typeof source === "string" ? undefined : snapshot(source);
    const args = ["serve", "--log-format=json"];
    if (source !== undefined) args.push(typeof source === "string" ? `--manifest=${source}` : "--no-manifest");
    // A later serve must be the same program and find the same files, wherever this process has gone.
    const [name, folder] = [options.command ?? (process.env.PLUGINART || "pluginart"), process.cwd()];
    const command = /[/\\]/.test(name) ? resolve(name) : name;
    this.#keeper = new Keeper({
      launch: async () => this.#attach(await Child.start(command, args, folder, (record) => this.#log(record))),
      start: (connection) => this.#start(connection),
      complain: (message) => this.#log({ level: "ERROR", message, attributes: {} }),
    });
    this.#line = new Line(this.#keeper, options.clientInterceptors ?? []);
  }

  /**
   * Starts the plugins that are not lazy, and resolves when they are ready. They are those of a manifest's path, or of
   * specs, which have the keys of its entries, or else of the nearest pluginart.toml.
   */
  static async open(manifest?: string | readonly Spec[], options: HostOptions = {}): Promise<Host> {
    if (manifest !== undefined && typeof manifest !== "string" && !Array.isArray(manifest)) {
      throw new TypeError("the first argument of Host.open must be a manifest's path, an array of specs or undefined; the options come second");
    }
    checkOptions(options, hostOptions, "a host");
    checkServices(options.services ?? []);
    const { signal, require = {} } = options;
    for (const service of Object.values(require).flat()) serviceJSON(service); // A mistake here starts nothing.
    const host = new Host(manifest, options);
    try {
      await host.#keeper.connect(contextOf({ signal }));
      for (const [name, services] of Object.entries(require)) {
        for (const service of services) await check(host.plugin(name), service, { signal }); // A lazy plugin too.
      }
      return host;
    } catch (error) {
      await host.close().catch(() => undefined);
      throw error;
    }
  }

  /** Returns the connection to a plugin, for a generated client. It stays good across restarts and reloads. */
  plugin(name: string): Plugin {
    return newPlugin(this.#line, name);
  }

  /** Returns the plugins in the order they were listed. */
  async plugins(options?: CallOptions): Promise<Plugin[]> {
    return (await this.#line.ask<string[]>(undefined, "$plugins", options)).map((name) => this.plugin(name));
  }

  /** Returns the plugins that serve a service, and for each other one the reason why it is left out. */
  async serving(service: ServiceInfo, options?: CallOptions): Promise<{ plugins: Plugin[]; problems: RpcError[] }> {
    const found = await this.#line.ask<{ plugins: string[]; problems: ErrorJSON[] }>(undefined, "$serving", options, { service: serviceJSON(service) });
    return { plugins: found.plugins.map((name) => this.plugin(name)), problems: found.problems.map(errorOf) };
  }

  /** Does as `update` does with the manifest as it is now or, for a host that has none, with the same specs. */
  async reload(options?: CallOptions): Promise<void> {
    await this.#line.ask(undefined, "$reload", options);
    if (this.#hasManifest) this.#specs = undefined;
  }

  /** Makes these the plugins without losing a call, and replaces those that have changed or failed. If any does not start, nothing changes. */
  async update(specs: readonly Spec[], options?: CallOptions): Promise<void> {
    const wanted = snapshot(specs);
    await this.#line.ask(undefined, "$update", options, { specs: wanted });
    this.#specs = wanted;
  }

  /** Refuses new calls, lets open ones finish, and stops every plugin. It fails if one had to be killed. */
  close(): Promise<void> {
    const { closeTimeoutMs = 60_000, services = [] } = this.#options;
    return (this.#closing ??= this.#keeper.close(closeTimeoutMs).finally(() => Promise.all(services.map((service) => release(service)))));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #attach(child: Child): Serve {
    const { services = [], serviceInterceptors: interceptors } = this.#options;
    const own = { $event: this.#hear.bind(this), $started: this.#runHook.bind(this) };
    const onCrash = (method: string, error: unknown): void => this.#logThrow(`the handler of ${method}`, error);
    return { child, connection: new Connection(child.transport, { side: "host", services, interceptors, maxMessageBytes, own, onCrash }) };
  }

  #start(connection: Connection): Promise<void> {
    const { require = {}, onStart = {}, onEvent, lazy } = this.#options;
    const wishes = { specs: this.#specs, on_start: Object.keys(onStart), events: onEvent !== undefined, lazy };
    if (!connection.error && (wishes.specs || wishes.on_start.length > 0 || wishes.events || lazy)) needControl(connection);
    const required = Object.fromEntries(Object.entries(require).map(([name, services]) => [name, services.map(serviceJSON)]));
    const request = connection.uses("control") ? Buffer.from(JSON.stringify({ ...wishes, require: required })) : noBytes;
    return connection.invoke(background, builtinCall(noService, builtin.start, request));
  }

  async #hear(_ctx: Context, message: Uint8Array): Promise<void> {
    try {
      await this.#options.onEvent?.(eventOf(message), this);
    } catch (error) {
      this.#logThrow("onEvent", error);
    }
  }

  async #runHook(hook: Context, message: Uint8Array): Promise<void> {
    const { pin } = fromJSON(message) as { pin: string };
    const name = pin.slice(0, pin.indexOf("#"));
    const pinned = this.#line.to(name, pin);
    await this.#options.onStart?.[name]?.({ invoke: (ctx, call) => pinned.invoke(contextOf(ctx).inside(contextOf(hook)), call) }, hook);
  }

  #logThrow(who: string, error: unknown): void {
    this.#log({ level: "ERROR", message: `${who} threw`, attributes: { error: describe(error) } });
  }

  #log(record: LogRecord): void {
    try {
      (this.#options.onLog ?? printRecord)(record);
    } catch (error) {
      printRecord({ level: "ERROR", message: "onLog threw", attributes: { error: describe(error) } });
    }
  }
}
