import { CodecError, maxDepth } from "./message.js";

// Parts of a message may be shared, and are copied once for each use. The copies may take
// budgetFloor bytes, and budgetFactor for each byte of the message.
const budgetFloor = 4 << 20;
const budgetFactor = 16;
/** A table that is not shared takes its own first word and the offset that leads to it. */
const minTableBytes = 8;
const objectBytes = 48;
export const pointerBytes = 8;

// Short ASCII strings are cut from blocks of the message, since each call out of JavaScript costs as much as several.
const shortString = 128;
const blockBits = 9;

/** A message being read. A position outside it makes `view` throw a RangeError, which the root turns into ours. */
export class Input {
  readonly bytes: Buffer;
  readonly view: DataView;
  depth = 0;
  #budget: number;
  #freeTables: number;
  readonly #blocks: string[] = [];

  constructor(bytes: Uint8Array) {
    this.bytes = Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.#budget = budgetFloor + budgetFactor * bytes.length;
    this.#freeTables = Math.floor(bytes.length / minTableBytes);
  }

  outside(): CodecError {
    return new CodecError(`malformed message: an offset leads outside its ${this.bytes.length} bytes`);
  }

  spend(bytes: number): void {
    if ((this.#budget -= bytes) >= 0) return;
    const { length } = this.bytes;
    throw new CodecError(`a message of ${length} bytes unpacks to more than its budget of ${budgetFloor + budgetFactor * length} bytes`);
  }

  /** Goes one level down, into the table at a position, and returns the size of its vtable. */
  enter(at: number, vtable: number, fields: number): number {
    const size = this.view.getUint16(vtable, true);
    if (size < 4 || size & 1) throw new CodecError(`malformed message: the table at byte ${at} has no valid vtable`);
    if (vtable + size > this.bytes.length) throw this.outside();
    if (++this.depth > maxDepth) throw new CodecError(`tables nest deeper than ${maxDepth}`);
    if (--this.#freeTables < 0) this.spend(objectBytes + pointerBytes * fields);
    return size;
  }

  follow(at: number): number {
    const offset = this.view.getUint32(at, true);
    if (offset === 0) throw new CodecError(`malformed message: the offset at byte ${at} refers to itself`);
    return at + offset;
  }

  /** Returns the length of the vector at a position. Its elements begin 4 bytes further on. */
  count(vector: number, size: number): number {
    const count = this.view.getUint32(vector, true);
    if (vector + 4 + count * size > this.bytes.length) throw this.outside();
    this.spend(count * size);
    return count;
  }

  string(at: number): string {
    const { bytes } = this;
    const start = this.follow(at) + 4;
    const end = start + this.count(start - 4, 1);
    if (bytes[end] !== 0) throw new CodecError(`malformed message: the string at byte ${start - 4} does not end in a zero`);
    if (end - start > shortString || !this.#isAscii(start, end)) return bytes.toString("utf8", start, end);
    const base = (start >> blockBits) << blockBits;
    const block = (this.#blocks[start >> blockBits] ??= bytes.toString("latin1", base, base + (1 << blockBits) + shortString));
    return block.substring(start - base, end - base);
  }

  #isAscii(at: number, end: number): boolean {
    const { view } = this;
    let bits = 0;
    for (; at + 4 <= end; at += 4) bits |= view.getInt32(at, true);
    for (; at < end; at++) bits |= view.getUint8(at);
    return (bits & 0x8080_8080) === 0;
  }
}
