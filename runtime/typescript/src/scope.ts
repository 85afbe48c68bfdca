import { Code, RpcError } from "./error.js";

/** Why a scope ended. It is not an Error, because every call ends and stack traces are slow to take. */
export interface Ending {
  readonly code: Code;
  readonly message: string;
}

export const canceled: Ending = { code: Code.Canceled, message: "the call was canceled" };
export const expired: Ending = { code: Code.DeadlineExceeded, message: "the deadline passed" };
export const finished: Ending = { code: Code.Canceled, message: "the call that this one was made in has ended" };

export function endingError(ending: Ending): RpcError {
  return new RpcError(ending.code, ending.message);
}

/** The lifetime of a handler's call. It makes an AbortSignal, which is costly, only for a handler that asks. */
export class Scope {
  ending: Ending | undefined;
  /** Set once the handler has returned. */
  returned = false;
  readonly concerns: string[] = [];
  #listeners: Set<(ending: Ending) => void> | undefined;
  #controller: AbortController | undefined;

  /** The owner is the connection that the call came over, and the id is the call's there. */
  constructor(
    readonly owner?: object,
    readonly id = 0,
    /** The plugin that made the call, in a host. */
    readonly caller = "",
  ) {}

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.ending && !this.#controller.signal.aborted) this.#controller.abort(endingError(this.ending));
    return this.#controller.signal;
  }

  listen(listener: (ending: Ending) => void): void {
    (this.#listeners ??= new Set()).add(listener);
  }

  forget(listener: (ending: Ending) => void): void {
    this.#listeners?.delete(listener);
  }

  end(ending: Ending): void {
    if (this.ending) return;
    this.ending = ending;
    this.#listeners?.forEach((listener) => {
      listener(ending);
    });
    this.#controller?.abort(endingError(ending));
  }
}

const longestTimer = 2 ** 31 - 1;

/** Runs an action at a time of performance.now(), however far off, and returns a function that calls it off. */
export function at(time: number, action: () => void, keepsProcessAlive = true): () => void {
  let timer: NodeJS.Timeout;
  const arm = (): void => {
    timer = setTimeout(fire, Math.min(Math.max(Math.ceil(time - performance.now()), 0), longestTimer));
    if (!keepsProcessAlive) timer.unref();
  };
  const fire = (): void => {
    if (performance.now() < time) arm();
    else action();
  };
  arm();
  return () => {
    clearTimeout(timer);
  };
}

/** Waits for a promise to settle, but no longer than a time. It reports whether the promise was first. */
export function within(ms: number, promise: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve) => {
    const stop = at(performance.now() + ms, () => {
      resolve(false);
    });
    const settled = (): void => {
      stop();
      resolve(true);
    };
    promise.then(settled, settled);
  });
}
