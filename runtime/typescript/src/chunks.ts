// Files through a call, as a stream of messages that each hold some bytes.
import { Readable } from "node:stream";
import type { Stream } from "./client.js";

const chunkBytes = 64 << 10;

/** Gives a Readable, or other bytes, as messages of at most 64 KiB, for requests or replies. A failed read fails the call. */
export async function* chunks<T>(source: Stream<Uint8Array> | Uint8Array, wrap: (data: Uint8Array) => T): AsyncGenerator<T, void, undefined> {
  for await (const data of source instanceof Uint8Array ? [source] : source) {
    if (!(data instanceof Uint8Array)) throw new TypeError(`the source gave a ${typeof data}, not bytes: open it without an encoding`);
    for (let at = 0; at < data.length; at += chunkBytes) yield wrap(data.subarray(at, at + chunkBytes));
  }
}

/** Returns a stream of messages as a Readable of bytes. The stream's error is the Readable's, and destroying that ends it. */
export function chunkReader<T>(messages: Stream<T>, dataOf: (message: T) => Uint8Array): Readable {
  async function* parts(): AsyncGenerator<Uint8Array> {
    for await (const message of messages) yield dataOf(message);
  }
  return Readable.from(parts(), { objectMode: false });
}
