import { Code, codeOf, messageOf } from "./error.js";
import { checkOptions, isRecord, kinds, type Shape } from "./options.js";
import { at, expired, type Ending, type Scope } from "./scope.js";

/** What a call runs in: its cancellation, deadline, metadata and place in a tree of calls. The runtime makes them. */
export interface Context {
  /** Aborts when the caller gives up, the deadline passes, the connection ends or the handler has returned. */
  readonly signal: AbortSignal;
  /** When the caller gives up, in the milliseconds of Date.now(). */
  readonly deadline: number | undefined;
}

/** The last argument of a call. A {@link Context} may stand in its place. */
export interface CallOptions {
  /** The context of the handler that makes the call, or one from `collectConcerns` or `withMetadata`. */
  readonly context?: Context | undefined;
  /** Cancels the call. */
  readonly signal?: AbortSignal | undefined;
  /** Fails the call with `DeadlineExceeded` after this time, and tells the handler. */
  readonly timeoutMs?: number | undefined;
  /** Goes to the handler and to every call that it makes. A call's metadata may take 32 KiB. */
  readonly metadata?: Readonly<Record<string, string>> | undefined;
}

interface State {
  /** The handler that the context belongs to. */
  readonly scope: Scope | undefined;
  readonly signals: readonly AbortSignal[];
  /** The deadline as a time of performance.now(), which the wall clock cannot disturb. */
  readonly expires: number;
  readonly metadata: ReadonlyMap<string, string>;
  /** Takes the concerns of calls made with the context, in place of the handler's reply. */
  readonly collected: string[] | undefined;
  /** The connection that the handler's call came over. */
  readonly origin: object | undefined;
}

export const emptyState: State = {
  scope: undefined,
  signals: [],
  expires: Infinity,
  metadata: new Map(),
  collected: undefined,
  origin: undefined,
};

function abortEnding(signal: AbortSignal): Ending {
  const code = codeOf(signal.reason) === Code.DeadlineExceeded ? Code.DeadlineExceeded : Code.Canceled;
  return { code, message: messageOf(signal.reason) };
}

/** Calls that share a signal share one listener on it, since Node warns of a leak at the eleventh. */
const signalWatchers = new WeakMap<AbortSignal, Set<(ending: Ending) => void>>();

function watchersOf(signal: AbortSignal): Set<(ending: Ending) => void> {
  const known = signalWatchers.get(signal);
  if (known) return known;
  const watchers = new Set<(ending: Ending) => void>();
  signalWatchers.set(signal, watchers);
  signal.addEventListener("abort", () => {
    for (const watcher of watchers) watcher(abortEnding(signal));
  });
  return watchers;
}

/** The only implementation of Context. */
export class CallContext implements Context {
  #signal: AbortSignal | undefined;

  constructor(readonly state: State) {}

  get signal(): AbortSignal {
    const { scope, signals, expires } = this.state;
    if (scope?.owner && signals.length === 0 && expires === Infinity) return scope.signal;
    if (!this.#signal) {
      const controller = new AbortController();
      const timeout = new DOMException(expired.message, "TimeoutError");
      if (expires < Infinity) {
        const stop = at(expires, controller.abort.bind(controller, timeout), false);
        scope?.listen(stop);
      }
      this.#signal = AbortSignal.any([...(scope ? [scope.signal] : []), ...signals, controller.signal]);
    }
    return this.#signal;
  }

  get deadline(): number | undefined {
    const { expires } = this.state;
    return expires === Infinity ? undefined : Math.round(Date.now() + expires - performance.now());
  }

  /** Why the context is over, if it is. */
  get ending(): Ending | undefined {
    const { scope, signals, expires } = this.state;
    if (scope?.ending) return scope.ending;
    for (const signal of signals) if (signal.aborted) return abortEnding(signal);
    return expires < Infinity && expires <= performance.now() ? expired : undefined;
  }

  with(change: Partial<State>): CallContext {
    return new CallContext({ ...this.state, ...change });
  }

  /** Tells a listener when the context ends from now on, and returns a function that stops doing so. */
  watch(listener: (ending: Ending) => void): (() => void) | undefined {
    const { scope, signals, expires } = this.state;
    if (!scope && signals.length === 0 && expires === Infinity) return undefined;
    scope?.listen(listener);
    for (const signal of signals) watchersOf(signal).add(listener);
    const stopTimer = expires < Infinity ? at(expires, listener.bind(undefined, expired)) : undefined;
    return () => {
      scope?.forget(listener);
      for (const signal of signals) watchersOf(signal).delete(listener);
      stopTimer?.();
    };
  }

  /** Returns this context as if it had been derived from a handler's, unless it is a handler's already. */
  inside(handler: CallContext): CallContext {
    const own = this.state;
    if (own.scope) return this;
    if (own === emptyState) return handler;
    return handler.with({
      signals: [...handler.state.signals, ...own.signals],
      expires: Math.min(handler.state.expires, own.expires),
      metadata: new Map([...handler.state.metadata, ...own.metadata]),
      collected: own.collected ?? handler.state.collected,
    });
  }
}

const root = new CallContext(emptyState);

/** The context outside any call. It never ends. */
export const background: Context = root;

const callOptions: Shape<CallOptions> = {
  context: ["a Context", (value) => value instanceof CallContext || isRecord(value)],
  signal: kinds.signal,
  timeoutMs: kinds.number,
  metadata: ["an object of strings", (value) => isRecord(value) && Object.values(value).every((text) => typeof text === "string")],
};

/** Returns the context that a call's last argument describes. */
export function contextOf(options: CallOptions | undefined): CallContext {
  if (options === undefined || options === null) return root;
  if (options instanceof CallContext) return options;
  checkOptions(options, callOptions, "a call");
  const base = contextOf(options.context);
  const { signals, expires, metadata } = base.state;
  return base.with({
    signals: options.signal ? [...signals, options.signal] : signals,
    expires: Math.min(expires, performance.now() + (options.timeoutMs ?? Infinity)),
    metadata: options.metadata ? new Map([...metadata, ...Object.entries(options.metadata)]) : metadata,
  });
}

/** Returns a context whose calls carry the key and value. Calls made inside their handlers carry them on. */
export function withMetadata(ctx: Context, key: string, value: string): Context {
  return contextOf({ context: ctx, metadata: { [key]: value } });
}

/** Returns a copy of the context's metadata. */
export function metadata(ctx: Context): Map<string, string> {
  return new Map(contextOf(ctx).state.metadata);
}

/** Returns the name of the plugin whose call a host's handler or interceptor was given ctx for, or "" if there is none. */
export function caller(ctx: Context): string {
  return contextOf(ctx).state.scope?.caller ?? "";
}

/** Attaches a free-text finding to the reply of the handler that was given ctx. Outside a handler it does nothing. */
export function addConcern(ctx: Context, text: string): void {
  contextOf(ctx).state.scope?.concerns.push(messageOf(text));
}

/**
 * Returns a context that gathers the concerns of the calls made with it, and a function that lists those so far.
 * Concerns of calls made inside a handler join its reply, unless the handler collects them.
 */
export function collectConcerns(ctx: Context = background): [Context, () => string[]] {
  const collected: string[] = [];
  return [contextOf(ctx).with({ collected }), () => [...collected]];
}
