import { writeSync } from "node:fs";
import { Socket } from "node:net";
import type { Worker } from "node:worker_threads";
import { messageOf } from "../error.js";
import { within } from "../scope.js";
import { lingerMs, type Transport, type TransportEvents } from "./transport.js";
import { beatMs, free, mainWrites, startWatchdog, Word, type WatchdogOrder } from "./watchdog.js";

const readBufferBytes = 256 << 10;

/**
 * The transport of a plugin process. The main thread reads and writes the descriptors itself, so a call wakes no other
 * thread. A watchdog thread may write between two frames, and finishes any write that the kernel took only in part;
 * so however long the main thread is blocked, the stream is never left inside a frame.
 */
export class GuardedTransport implements Transport {
  readonly #inputFd: number;
  readonly #outputFd: number;
  readonly #words = new Int32Array(new SharedArrayBuffer(12));
  readonly #watchdog: Worker;
  #handedOver = 0;
  #onDrain: (() => void) | undefined;

  constructor(inputFd: number, outputFd: number, maxBlockMs: number) {
    this.#inputFd = inputFd;
    this.#outputFd = outputFd;
    this.#watchdog = startWatchdog(outputFd, this.#words, maxBlockMs);
  }

  start(events: TransportEvents): void {
    const buffer = Buffer.allocUnsafeSlow(readBufferBytes);
    const callback = (length: number): boolean => {
      events.data(buffer.subarray(0, length));
      return true;
    };
    const options = { fd: this.#inputFd, readable: true, writable: false, onread: { buffer, callback } };
    const input = new Socket(options);
    // The descriptor is left for the process's exit to close, since the watchdog may be writing to it.
    input._destroy = (cause, done) => {
      input.pause();
      this.#watchdog.postMessage("ended" satisfies WatchdogOrder);
      events.end(cause ?? undefined);
      done(null);
    };
    input.resume();

    this.#onDrain = events.drain.bind(events);
    this.#watchdog.on("message", () => {
      if (--this.#handedOver === 0) this.#onDrain?.();
    });
    this.#watchdog.on("error", (cause) => {
      throw new Error(`the watchdog thread failed: ${messageOf(cause)}`, { cause });
    });
    setInterval(() => Atomics.add(this.#words, Word.Beat, 1), beatMs);
  }

  write(bytes: Buffer): boolean {
    const words = this.#words;
    let written = 0;
    if (Atomics.compareExchange(words, Word.Owner, free, mainWrites) === free) {
      try {
        written = writeSync(this.#outputFd, bytes);
      } catch {
        // Either there is no room or the host is gone, and the watchdog deals with both.
      }
      Atomics.store(words, Word.Owner, written === bytes.length ? free : 1);
    } else {
      Atomics.add(words, Word.Owner, 1);
    }
    Atomics.store(words, Word.Greeted, 1);
    if (written === bytes.length) return true;
    const rest = new Uint8Array(bytes.subarray(written));
    this.#handedOver++;
    this.#watchdog.postMessage(rest satisfies WatchdogOrder, [rest.buffer]);
    return false;
  }

  async close(last: Buffer | undefined): Promise<void> {
    if (last) this.write(last);
    if (this.#handedOver > 0) await within(lingerMs, new Promise<void>((done) => (this.#onDrain = done)));
  }
}
