import { CodecError, maxMessageSize } from "./message.js";

const firstBytes = 4096;
/** A buffer that has grown past this is handed to the caller, and not kept for the next message. */
const maxKeptBytes = 256 << 10;

let spare: Output | undefined;

/** A message being written front to back, each table before what it refers to. Bytes past `size` are zero. */
export class Output {
  bytes = Buffer.alloc(firstBytes);
  view = new DataView(this.bytes.buffer);
  size = 0;
  depth = 0;
  /** Where each kind of table last had a vtable written, for the next one to share. */
  readonly vtables = new Map<object, number>();

  /** Returns an empty output. One that an error leaves half written is never used again. */
  static take(): Output {
    const output = spare ?? new Output();
    spare = undefined;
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

  /** Takes back everything from a position on. */
  truncate(size: number): void {
    this.bytes.fill(0, size, this.size);
    this.size = size;
  }

  finish(): Uint8Array {
    if (this.bytes.length > maxKeptBytes) return this.bytes.subarray(0, this.size);
    const message = Buffer.from(this.bytes.subarray(0, this.size));
    this.truncate(0);
    this.vtables.clear();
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
