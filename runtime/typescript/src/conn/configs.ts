import { background, type Context } from "../context.js";
import { Code, refusal } from "../error.js";
import { log } from "../log.js";
import { builtin, builtinCall, Config, noBytes, type Call } from "../rpc.js";
import { at } from "../scope.js";
import type { Service } from "../service.js";

const maxConfigs = 4096;
const maxConfigBytes = 128 << 20;

interface Entry {
  readonly key: string;
  readonly service: Service;
  readonly config: Config;
  /** Zero keeps the entry until the connection ends. */
  lifetimeMs: number;
  prepared: boolean;
  users: number;
  stopTimer: (() => void) | undefined;
}

/** The configurations that the peer has prepared, by service and token, the one unused for longest first. */
export class Configs {
  readonly #entries = new Map<string, Entry>();
  readonly #releasing = new Set<Promise<void>>();

  /** Serves a $configure call. */
  async prepare(service: Service, token: bigint, lifetimeMs: number, ctx: Context, call: Call): Promise<void> {
    const key = `${token}/${service.info.name}`;
    const config = new Config(call.request ?? noBytes);
    const known = this.#entries.get(key);
    if (known && known.config.key !== config.key) throw refusal(Code.InvalidArgument, `token ${token} already stands for another configuration`);
    const entry = known ?? { key, service, config, lifetimeMs, prepared: false, users: 0, stopTimer: undefined };
    if (!known) this.#add(entry);
    entry.lifetimeMs = token === 0n ? 0 : lifetimeMs;
    await this.#using(entry, async () => {
      await service.invoke(ctx, Object.assign(call, { config: entry.config }));
      entry.prepared = true;
      const current = this.#entries.get(key);
      if (current && current !== entry) this.#remove(current);
      this.#entries.set(key, entry);
    });
  }

  /** Runs a call under the configuration that its token selects. */
  run(service: Service, token: bigint, call: Call, action: () => Promise<void>): Promise<void> {
    const entry = this.#entries.size > 0 ? this.#entries.get(`${token}/${service.info.name}`) : undefined;
    if (entry?.prepared) {
      call.config = entry.config;
      return this.#using(entry, action);
    }
    return token === 0n ? action() : Promise.reject(refusal(Code.ConfigExpired, `configuration ${token} is not prepared`));
  }

  /** Releases every configuration, and waits for the handlers that are free to be disposed of. */
  async close(): Promise<void> {
    for (const entry of this.#entries.values()) this.#remove(entry);
    await Promise.all(this.#releasing);
  }

  /** Makes room by dropping the entries unused for longest, but never a default. */
  #add(entry: Entry): void {
    let bytes = entry.config.bytes.length;
    for (const old of this.#entries.values()) bytes += old.config.bytes.length;
    const fits = (): boolean => this.#entries.size === 0 || (this.#entries.size < maxConfigs && bytes <= maxConfigBytes);
    for (const old of this.#entries.values()) {
      if (fits()) break;
      if (old.users > 0 || old.key.startsWith("0/")) continue;
      bytes -= old.config.bytes.length;
      this.#remove(old);
    }
    if (!fits()) throw refusal(Code.ResourceExhausted, `the limit of ${maxConfigs} configurations or ${maxConfigBytes} bytes is in use`);
    this.#entries.set(entry.key, entry);
  }

  async #using(entry: Entry, action: () => Promise<void>): Promise<void> {
    entry.users++;
    entry.stopTimer?.();
    try {
      await action();
    } finally {
      if (--entry.users === 0) this.#rest(entry);
    }
  }

  #rest(entry: Entry): void {
    if (!entry.prepared || this.#entries.get(entry.key) !== entry) {
      this.#remove(entry);
      return;
    }
    this.#entries.delete(entry.key);
    this.#entries.set(entry.key, entry);
    if (entry.lifetimeMs > 0) entry.stopTimer = at(performance.now() + entry.lifetimeMs, this.#remove.bind(this, entry), false);
  }

  /** Forgets an entry. Its handler is released now, or by its last user. */
  #remove(entry: Entry): void {
    entry.stopTimer?.();
    if (this.#entries.get(entry.key) === entry) this.#entries.delete(entry.key);
    if (entry.users > 0) return;
    const releasing = release(entry.service, entry.config).finally(() => this.#releasing.delete(releasing));
    this.#releasing.add(releasing);
  }
}

/** Drops a service's handler for a configuration, or for the default that was never prepared. */
export async function release(service: Service, config?: Config): Promise<void> {
  try {
    await service.invoke(background, { ...builtinCall(service.info, builtin.release), config });
  } catch (error) {
    log.error("disposing of a handler failed", { service: service.info.name, error });
  }
}
