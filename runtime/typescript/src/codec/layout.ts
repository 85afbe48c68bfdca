import { CodecError } from "./message.js";
import type { Output } from "./output.js";

const maxTableBytes = 0xffff;
const maxShapes = 256;
/** How many slots one small integer has bits for. */
export const slotsInWord = 30;

/** One entry of a vtable. A union has two. */
export interface Slot {
  readonly id: number;
  readonly size: number;
  readonly align: number;
}

/** The layout of the tables that have the same slots filled, and where their vtable is in the last message that had one. */
interface Shape {
  readonly entries: readonly number[];
  readonly size: number;
  readonly align: number;
  message: number;
  at: number;
}

/** Lays out the tables of one type. Those of one message that have the same slots filled share a vtable. */
export class Layout {
  readonly #slots: readonly Slot[];
  readonly #shapes = new Map<number | string, Shape>();
  #message = 0;

  /** The slots go by falling alignment, which leaves no gaps between them. */
  constructor(slots: readonly Slot[]) {
    this.#slots = slots;
  }

  /**
   * Adds a table, and returns the position of its first field. `present` has a bit for each slot that is filled; for a
   * wide table it is several such words, joined by commas.
   */
  place(output: Output, from: number, present: number | string): number {
    let shape = this.#shapes.get(present);
    if (shape?.message !== output.serial) shape = this.#addVtable(output, present);
    const at = output.refer(from, shape.size, shape.align, 4);
    output.view.setInt32(at, at - shape.at, true);
    return at + 4;
  }

  #addVtable(output: Output, present: number | string): Shape {
    // Forgetting in the middle of a message would make its bytes depend on those before it.
    if (this.#message !== output.serial && this.#shapes.size > maxShapes) this.#shapes.clear();
    const shape = this.#shapes.get(present) ?? this.#shape(String(present).split(",").map(Number));
    this.#shapes.set(present, shape);
    this.#message = shape.message = output.serial;
    shape.at = output.reserve(2 * shape.entries.length, 2);
    for (let i = 0; i < shape.entries.length; i++) output.view.setUint16(shape.at + 2 * i, shape.entries[i] ?? 0, true);
    return shape;
  }

  #shape(words: readonly number[]): Shape {
    const offsets: number[] = [];
    let [size, align] = [4, 4];
    for (const slot of this.#slots) {
      if (!(((words[Math.floor(slot.id / slotsInWord)] ?? 0) >> slot.id % slotsInWord) & 1)) continue;
      offsets[slot.id] = size;
      size += slot.size;
      align = Math.max(align, slot.align);
    }
    if (size > maxTableBytes) throw new CodecError(`the inline fields of one table take more than ${maxTableBytes} bytes`);
    return { entries: [4 + 2 * offsets.length, size, ...Array.from(offsets, (offset) => offset ?? 0)], size, align, message: 0, at: 0 };
  }
}
