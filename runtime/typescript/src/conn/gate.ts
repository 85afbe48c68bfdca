import type { CallContext } from "../context.js";
import { refusal } from "../error.js";

interface Waiter {
  readonly bytes: number;
  readonly admit: () => void;
}

/** Bounds calls by count and by bytes, and admits those that wait in order. One call alone may be of any size. */
export class Gate {
  #count = 0;
  #bytes = 0;
  readonly #waiters = new Set<Waiter>();

  constructor(
    readonly maxCount: number,
    readonly maxBytes = Infinity,
  ) {}

  /** Takes a place. If there is none, it returns a promise that fails if the context ends first. */
  enter(ctx: CallContext, bytes = 0): Promise<void> | undefined {
    if (this.#waiters.size === 0 && this.#take(bytes)) return undefined;
    return new Promise((resolve, reject) => {
      const admit = (): void => {
        unwatch?.();
        resolve();
      };
      const waiter = { bytes, admit };
      const unwatch = ctx.watch(({ code, message }) => {
        unwatch?.();
        this.#waiters.delete(waiter);
        reject(refusal(code, message));
        this.#admit();
      });
      this.#waiters.add(waiter);
    });
  }

  leave(bytes = 0): void {
    this.#count--;
    this.#bytes -= bytes;
    if (this.#waiters.size > 0) this.#admit();
  }

  #take(bytes: number): boolean {
    if (this.#count >= this.maxCount || (this.#bytes > 0 && bytes > 0 && this.#bytes + bytes > this.maxBytes)) return false;
    this.#count++;
    this.#bytes += bytes;
    return true;
  }

  #admit(): void {
    for (const waiter of this.#waiters) {
      if (!this.#take(waiter.bytes)) return;
      this.#waiters.delete(waiter);
      waiter.admit();
    }
  }
}
