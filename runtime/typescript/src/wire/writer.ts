import { encodeFrame, Flag, Kind, maxPayload } from "./frame.js";

/** The bytes of large messages that go out between two looks at everything else. */
const turnBytes = 2 * maxPayload;

interface Large {
  readonly message: Uint8Array;
  sent: number;
  readonly done: () => void;
}

/** Orders frames on their way out: small ones first come, first served, and large messages in turns behind them. */
export class FrameWriter {
  /** The bytes of small frames that wait. */
  queued = 0;
  readonly #write: (bytes: Buffer) => boolean;
  #frames: Buffer[] = [];
  readonly #large = new Map<number, Large>();
  #blocked = false;
  #scheduled = false;

  /** The function is given whole frames. After it returns false, it is not called until resume is. */
  constructor(write: (bytes: Buffer) => boolean) {
    this.#write = write;
  }

  raw(bytes: Buffer): void {
    this.#frames.push(bytes);
    this.queued += bytes.length;
  }

  /** Queues a payload, in several frames if it is long. Nothing is written before flush. */
  frame(kind: number, flags: number, id: number, payload?: Uint8Array): void {
    for (; payload && payload.length > maxPayload; payload = payload.subarray(maxPayload)) {
      this.raw(encodeFrame(kind, flags | Flag.More, id, payload.subarray(0, maxPayload)));
    }
    this.raw(encodeFrame(kind, flags, id, payload));
  }

  /** Queues a message. If it returns a promise, the call's next message or ending must wait for that. */
  message(id: number, message: Uint8Array): Promise<void> | undefined {
    if (message.length <= maxPayload && this.queued < turnBytes) {
      this.raw(encodeFrame(Kind.Data, 0, id, message));
      return undefined;
    }
    return new Promise((done) => this.#large.set(id, { message, sent: 0, done }));
  }

  /** Gives up what is left of a call's large message. */
  drop(id: number): void {
    this.#large.get(id)?.done();
    this.#large.delete(id);
  }

  resume(): void {
    this.#blocked = false;
    this.flush();
  }

  flush(): void {
    if (this.#blocked) return;
    if (this.#large.size > 0 && !this.#scheduled) this.#takeTurn();
    const bytes = this.take();
    if (bytes) this.#blocked = !this.#write(bytes);
  }

  /** Removes and returns the small frames that wait. */
  take(): Buffer | undefined {
    const frames = this.#frames;
    if (frames.length === 0) return undefined;
    const bytes = frames.length === 1 ? frames[0] : Buffer.concat(frames, this.queued);
    this.#frames = [];
    this.queued = 0;
    return bytes;
  }

  #takeTurn(): void {
    const limit = this.queued + turnBytes;
    // An entry that is set again moves to the end, so the loop goes round.
    for (const [id, large] of this.#large) {
      if (this.queued >= limit) break;
      const part = large.message.subarray(large.sent, large.sent + maxPayload);
      large.sent += part.length;
      const more = large.sent < large.message.length;
      this.raw(encodeFrame(Kind.Data, more ? Flag.More : 0, id, part));
      this.#large.delete(id);
      if (more) this.#large.set(id, large);
      else large.done();
    }
    this.#scheduled = true;
    setImmediate(() => {
      this.#scheduled = false;
      this.flush();
    });
  }
}
