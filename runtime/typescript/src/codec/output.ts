import { CodecError, maxDepth, maxMessageSize } from "./message.js";
import { wrongType } from "./values.js";

const firstBytes = 4096;
/** A buffer that has grown past this is handed to the caller, and not kept for the next message. */
const maxKeptBytes = 256 << 10;
/** Up to this length, copying ASCII by hand is quicker than a call out of JavaScript. */
const shortString = 48;

let spare: Output | undefined;
let messages = 0;

/** A message being written front to back, each table before what it refers to. Bytes past `size` are zero. */
export class Output {
  bytes = Buffer.alloc(firstBytes);
  view = new DataView(this.bytes.buffer);
  size = 0;
  depth = 0;
  /** Tells this message from all others. */
  serial = 0;

  /** Returns an empty output. One that an error leaves half written is never used again. */
  static take(): Output {
    const output = spare ?? new Output();
    spare = undefined;
    output.serial = ++messages;
    return output;
  }

  /** Adds room for a value, padded so that the byte `prefix` into it is aligned, and returns its position. */
  reserve(size: number, align: number, prefix = 0): number {
    const at = this.size + (-(this.size + prefix) & (align - 1));
    if (at + size > this.bytes.length) this.#grow(at + size);
    this.size = at + size;
    return at;
  }

  /** Like reserve, and makes the offset at `from` refer to the value. */
  refer(from: number, size: number, align: number, prefix = 0): number {
    const at = this.reserve(size, Math.max(align, 4), prefix);
    this.view.setUint32(from, at - from, true);
    return at;
  }

  /** Adds a vector, and returns the position of its first element. */
  vector(from: number, count: number, bytes: number, align: number): number {
    const at = this.refer(from, 4 + bytes, align, 4);
    this.view.setUint32(at, count, true);
    return at + 4;
  }

  /** Goes one level down, into a table. */
  enter(): void {
    if (++this.depth > maxDepth) throw new CodecError(`tables nest deeper than ${maxDepth}; does the value contain itself?`);
  }

  string(from: number, value: unknown): void {
    if (typeof value !== "string") throw wrongType("a string", value);
    if (value.length <= shortString && this.#ascii(from, value)) return;
    const length = Buffer.byteLength(value);
    const start = this.vector(from, length, length + 1, 4);
    this.bytes.write(value, start, length);
  }

  #ascii(from: number, value: string): boolean {
    const { length } = value;
    const start = this.vector(from, length, length + 1, 4);
    const { bytes } = this;
    let bits = 0;
    for (let i = 0; i < length; i++) bits |= bytes[start + i] = value.charCodeAt(i);
    if (bits < 0x80) return true;
    this.size = start - 4; // Its UTF-8 is longer, and will cover what was written.
    return false;
  }

  finish(): Uint8Array {
    if (this.bytes.length > maxKeptBytes) return this.bytes.subarray(0, this.size);
    const message = Buffer.from(this.bytes.subarray(0, this.size));
    this.bytes.fill(0, 0, this.size);
    this.size = 0;
    keep(this);
    return message;
  }

  #grow(needed: number): void {
    if (needed > maxMessageSize) throw new CodecError(`the message needs more than ${maxMessageSize} bytes`);
    const bytes = Buffer.alloc(Math.min(Math.max(2 * this.bytes.length, needed + firstBytes), maxMessageSize));
    this.bytes.copy(bytes, 0, 0, this.size);
    this.bytes = bytes;
    this.view = new DataView(bytes.buffer);
  }
}

function keep(output: Output): void {
  spare = output;
}
