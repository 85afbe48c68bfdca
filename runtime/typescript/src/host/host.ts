import { checkServices } from "../conn/callee.js";
import { release } from "../conn/configs.js";
import { Connection } from "../conn/connection.js";
import { contextOf } from "../context.js";
import { Code, refusal, RpcError } from "../error.js";
import { describe } from "../log.js";
import { builtin, builtinCall, check, intercept, noService, type Conn, type Interceptor, type ServiceInfo } from "../rpc.js";
import { within } from "../scope.js";
import type { Service } from "../service.js";
import { Child } from "./child.js";
import { printRecord, type LogRecord } from "./records.js";

const handshakeMs = 30_000;
/** The manifest sets each plugin's limit, so the connection to serve has the highest there can be. */
const maxMessageBytes = 2 ** 31 - 1;

/** Changes how a {@link Host} works. */
export interface HostOptions {
  /** Offered for every plugin to call. */
  readonly services?: readonly Service[] | undefined;
  /** By plugin, the services that it must serve under an acceptable contract for `open` to succeed. */
  readonly require?: Readonly<Record<string, readonly ServiceInfo[]>> | undefined;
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

/** The plugins of a manifest. A `pluginart serve` child starts and supervises them. */
export class Host implements AsyncDisposable {
  readonly #child: Child;
  readonly #connection: Connection;
  readonly #outbound: Conn;
  readonly #options: HostOptions;
  #closing: Promise<void> | undefined;

  private constructor(child: Child, options: HostOptions) {
    const { services = [], clientInterceptors = [], serviceInterceptors } = options;
    this.#child = child;
    this.#options = options;
    const onCrash = (method: string, error: unknown): void =>
      (options.onLog ?? printRecord)({ level: "ERROR", message: "a handler of the host threw", attributes: { method, error: describe(error) } });
    this.#connection = new Connection(child.transport, { side: "host", services, interceptors: serviceInterceptors, maxMessageBytes, onCrash });
    this.#outbound = intercept(this.#connection, ...clientInterceptors);
  }

  /** Starts the plugins that are not lazy, and resolves when they are ready. Without a path it uses the nearest pluginart.toml. */
  static async open(manifest?: string, options: HostOptions = {}): Promise<Host> {
    checkServices(options.services ?? []);
    const args = ["serve", "--log-format=json", ...(manifest === undefined ? [] : [`--manifest=${manifest}`])];
    const child = await Child.start(options.command ?? (process.env.PLUGINART || "pluginart"), args, options.onLog ?? printRecord);
    const host = new Host(child, options);
    try {
      await host.#start();
      return host;
    } catch (error) {
      const lost = host.#connection.error;
      await host.close().catch(() => undefined);
      throw lost ? refusal(lost.code, `${lost.message}: ${child.epitaph}`) : error;
    }
  }

  async #start(): Promise<void> {
    const { signal, require = {} } = this.#options;
    if (!(await within(handshakeMs, this.#connection.ready))) await this.#connection.close("no handshake came");
    await this.#connection.invoke(contextOf({ signal }), builtinCall(noService, builtin.start));
    for (const [name, services] of Object.entries(require)) {
      for (const service of services) await check(this.plugin(name), service, { signal });
    }
  }

  /** Returns the connection to a plugin, for a generated client. It stays good across the plugin's restarts. */
  plugin(name: string): Conn {
    return {
      invoke: (ctx, call) => {
        call.plugin = name;
        return this.#outbound.invoke(ctx, call);
      },
    };
  }

  /** Refuses new calls, lets open ones finish, and stops every plugin. It fails if one had to be killed. */
  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #close(): Promise<void> {
    const connection = this.#connection;
    connection.goodbye("the host is closed");
    await within(this.#options.closeTimeoutMs ?? 60_000, connection.ended);
    await connection.close();
    const clean = await this.#child.reap();
    await connection.releaseConfigs();
    await Promise.all((this.#options.services ?? []).map((service) => release(service)));
    if (!clean) throw new RpcError(Code.Unavailable, this.#child.epitaph);
  }
}
