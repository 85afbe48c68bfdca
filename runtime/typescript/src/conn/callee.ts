import type { CallContext, Context } from "../context.js";
import { Code, handlerError, refusal, RpcError, stackOf, type Crash } from "../error.js";
import { builtin, intercept, isBuiltin, noBytes, noService, type Call, type Conn, type Interceptor } from "../rpc.js";
import { finished, type Ending } from "../scope.js";
import type { Awaitable, Service } from "../service.js";
import { decodeCall, encodeResult } from "../wire/fields.js";
import { Flag, Kind } from "../wire/frame.js";
import { Configs } from "./configs.js";
import type { Gate } from "./gate.js";
import { Incoming, type Dispatcher } from "./incoming.js";
import type { Link } from "./link.js";
import type { Outgoing } from "./outgoing.js";

/** Calls beyond max_calls that are taken, because nested calls never wait. */
const nestedAllowance = 1024;
const maxHeldBytes = 128 << 20;

/** What one side serves, and how. */
export interface Served {
  readonly services: readonly Service[];
  readonly interceptors?: readonly Interceptor[] | undefined;
  /** Bounds the handlers that run at once. */
  readonly gate?: Gate | undefined;
  /** The methods that belong to no service, such as $start. Each takes its request. */
  readonly own?: Readonly<Record<string, (ctx: Context, request: Uint8Array) => Awaitable<void>>> | undefined;
  /** Takes an unexpected exception of a handler, whose stack is then kept from the peer. A host sets it. */
  readonly onCrash?: ((method: string, error: unknown) => void) | undefined;
}

/** Throws unless each service has a name of its own. */
export function checkServices(services: readonly Service[]): void {
  const names = new Set<string>();
  if (services.some(Array.isArray)) throw new TypeError("an array stands in the place of a service; spread it, as in main(...services)");
  if (!services.every((service: Partial<Service> | undefined) => service?.info && service.invoke)) {
    throw new TypeError("an argument is not a service; wrap a handler with the generated function, as in newGreeterService(handler)");
  }
  for (const { info } of services) {
    if (names.has(info.name)) throw new Error(`service ${info.name} is given twice`);
    names.add(info.name);
  }
}

/** The half of a connection that serves calls. */
export class Callee implements Dispatcher {
  readonly calls = new Map<number, Incoming>();
  readonly configs = new Configs();
  /** Set once this side takes only nested calls. */
  refusing: string | undefined;
  readonly #link: Link;
  readonly #served: Served;
  readonly #parents: ReadonlyMap<number, Outgoing>;
  readonly #services: ReadonlyMap<string, { service: Service; conn: Conn }>;
  #running = 0;
  #held = 0;
  #onIdle: (() => void)[] = [];

  constructor(
    link: Link,
    served: Served,
    parents: ReadonlyMap<number, Outgoing>,
    readonly origin: object,
  ) {
    this.#link = link;
    this.#served = served;
    this.#parents = parents;
    const { services, interceptors = [] } = served;
    this.#services = new Map(services.map((service) => [service.info.name, { service, conn: intercept(service, ...interceptors) }]));
  }

  onCall(flags: number, id: number, payload: Buffer): void {
    const fields = decodeCall(payload);
    const slash = fields.method.lastIndexOf("/");
    const serviceName = fields.method.slice(0, Math.max(slash, 0));
    const nested = (flags & Flag.Nested) !== 0;
    const parent = this.#parents.get(fields.parent);
    const error = fields.parent && !parent ? refusal(finished.code, finished.message) : this.#refusal(nested);
    if (error) {
      this.#link.answer(Kind.Result, id, encodeResult({ error, concerns: [] }));
      return;
    }
    const method = {
      service: this.#services.get(serviceName)?.service.info ?? { ...noService, name: serviceName },
      name: fields.method.slice(slash + 1),
      clientStreams: (flags & Flag.ClientStreams) !== 0,
      serverStreams: (flags & Flag.ServerStreams) !== 0,
    };
    const incoming = new Incoming(this.#link, this, id, method, parent, fields, nested);
    this.#running++;
    this.calls.set(id, incoming);
    incoming.start((flags & Flag.Outlives) !== 0 && this.#link.uses("outlive"));
  }

  #refusal(nested: boolean): RpcError | undefined {
    if (this.refusing !== undefined && !nested) return refusal(Code.Unavailable, this.refusing);
    const limit = this.#link.own.maxCalls + nestedAllowance;
    return this.#running < limit ? undefined : refusal(Code.ResourceExhausted, `${limit} handlers are running, which is the limit`);
  }

  dispatch({ fields, nested }: Incoming, ctx: CallContext, call: Call): Promise<void> {
    const { method } = call;
    if (isBuiltin(method) && (method.clientStreams || method.serverStreams)) {
      throw refusal(Code.ContractMismatch, `${fields.method} does not stream`);
    }
    const own = method.service.name === "" && isBuiltin(method) ? this.#served.own?.[method.name] : undefined;
    if (own) return runOwn(() => own(ctx, call.request ?? noBytes), call);
    const target = this.#services.get(method.service.name);
    if (!target) throw refusal(Code.Unimplemented, `service ${method.service.name} is not served`);
    const { service, conn } = target;
    if (method.name === builtin.release) throw refusal(Code.Unimplemented, `${service.info.name} has no method ${method.name}`);
    if (method.name === builtin.configure) return this.configs.prepare(service, fields.config, fields.lifetimeMs, ctx, call);
    const gate = nested || isBuiltin(method) ? undefined : this.#served.gate;
    return this.configs.run(service, fields.config, call, () => (gate ? invokeGated(gate, conn, ctx, call) : conn.invoke(ctx, call)));
  }

  disclose(method: string, crash: Crash): RpcError {
    const { onCrash } = this.#served;
    onCrash?.(method, crash.cause);
    return onCrash ? crash : new RpcError(crash.code, crash.message + stackOf(crash.cause), { fromHandler: true, details: crash.details });
  }

  hold(bytes: number): boolean {
    this.#held += bytes;
    return this.#held <= maxHeldBytes + 2 * this.#link.maxMessageBytes;
  }

  closed(id: number): void {
    this.calls.delete(id);
  }

  returned(): void {
    if (--this.#running > 0 || this.#onIdle.length === 0) return;
    for (const resolve of this.#onIdle.splice(0)) resolve();
  }

  /** Resolves when no handler is running. */
  idle(): Promise<void> {
    return this.#running === 0 ? Promise.resolve() : new Promise((resolve) => this.#onIdle.push(resolve));
  }

  close(ending: Ending): void {
    for (const call of this.calls.values()) call.close(ending);
  }
}

async function runOwn(action: () => Awaitable<void>, call: Call): Promise<void> {
  try {
    await action();
  } catch (error) {
    throw handlerError(error);
  }
  await call.reply(noBytes);
}

async function invokeGated(gate: Gate, conn: Conn, ctx: CallContext, call: Call): Promise<void> {
  await gate.enter(ctx);
  try {
    await conn.invoke(ctx, call);
  } finally {
    gate.leave();
  }
}
