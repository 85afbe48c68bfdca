import { Code, RpcError } from "../error.js";
import { endingError, type Ending } from "../scope.js";
import { Kind } from "../wire/frame.js";
import { sizeError, type Link } from "./link.js";

/** What a message of a stream costs beyond its length. */
const overhead = 64;

/** The writing end of a stream. */
export class Outbox {
  readonly #link: Link;
  readonly #id: number;
  #credit: number;
  #error: RpcError | undefined;
  #wake: (() => void) | undefined;

  constructor(link: Link, id: number) {
    this.#link = link;
    this.#id = id;
    this.#credit = link.peer.window;
  }

  /** Sends a message once the reader has room. Sends do not overlap. */
  async send(message: Uint8Array): Promise<void> {
    const tooLarge = sizeError(this.#link, "stream item", message.length);
    if (tooLarge) throw tooLarge;
    while (this.#credit <= 0 && !this.#error) await new Promise<void>((wake) => (this.#wake = wake));
    if (this.#error) throw this.#error;
    this.#credit -= message.length + overhead;
    const sent = this.#link.writer.message(this.#id, message);
    this.#link.writer.flush();
    if (sent) await sent;
  }

  grant(bytes: number): void {
    this.#credit += bytes;
    this.#wake?.();
  }

  abort(error: RpcError): void {
    this.#error ??= error;
    this.#wake?.();
  }
}

/** The reading end of a stream. It returns credit as its messages are taken. */
export class Inbox implements AsyncIterable<Uint8Array> {
  readonly #link: Link;
  readonly #id: number;
  readonly #interruption: () => Ending | undefined;
  #queue: Uint8Array[] = [];
  #credit: number;
  #owed = 0;
  #ended = false;
  #error: RpcError | undefined;
  #wake: (() => void) | undefined;

  /** The function says what has cut the call short, if anything has. Such a stream never ends normally. */
  constructor(link: Link, id: number, interruption: () => Ending | undefined) {
    this.#link = link;
    this.#id = id;
    this.#interruption = interruption;
    this.#credit = link.own.window;
  }

  /** Returns the error, if the peer may not begin a message now. */
  admit(): RpcError | undefined {
    if (this.#ended) return new RpcError(Code.Internal, "the peer sent a message after the end of its stream");
    return this.#credit > 0 ? undefined : new RpcError(Code.ResourceExhausted, "the peer sent a message without credit");
  }

  push(message: Uint8Array): void {
    this.#credit -= message.length + overhead;
    this.#queue.push(message);
    this.#wake?.();
  }

  /** Ends the stream after the messages that wait. */
  end(): void {
    this.#ended = true;
    this.#wake?.();
  }

  /** Ends the stream at once. */
  abort(error: RpcError): void {
    this.#error ??= error;
    this.#queue = [];
    this.end();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Uint8Array> {
    for (;;) {
      if (this.#error) throw this.#error;
      const message = this.#queue.shift();
      if (message) {
        this.#repay(message.length + overhead);
        yield message;
      } else if (this.#ended) {
        const ending = this.#interruption();
        if (ending) throw endingError(ending);
        return;
      } else {
        await new Promise<void>((wake) => (this.#wake = wake));
      }
    }
  }

  #repay(cost: number): void {
    this.#owed += cost;
    if (this.#ended || this.#owed < this.#link.own.window / 2) return;
    const payload = Buffer.allocUnsafe(4);
    payload.writeUInt32LE(this.#owed);
    this.#credit += this.#owed;
    this.#owed = 0;
    this.#link.answer(Kind.Credit, this.#id, payload);
  }
}
