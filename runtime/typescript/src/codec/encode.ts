import { defaultOf, inlineOf, tagOf, type Inline } from "./inline.js";
import { asArray, asBytes, asObject, CodecError, locate, maxDepth, wrongType } from "./message.js";
import { lazy, type Model, type Property, type Type } from "./model.js";
import { ordering } from "./order.js";
import { Output } from "./output.js";

const maxTableBytes = 0xffff;

/** Writes a value at a position, or writes it at the end and its offset at the position. */
type Write = (output: Output, at: number, value: unknown) => void;

/** One entry of a vtable. A union has two. */
interface Slot {
  readonly property: string;
  readonly id: number;
  readonly size: number;
  readonly align: number;
  readonly required: boolean;
  /** Reports whether a value reads back the same when it is left out. */
  readonly omits: (value: unknown) => boolean;
  readonly write: Write;
}

const writeString: Write = (output, at, value) => {
  if (typeof value !== "string") throw wrongType("a string", value);
  const length = Buffer.byteLength(value);
  const start = output.vector(at, length, length + 1, 4);
  output.bytes.write(value, start, length);
};

function writeInline({ write }: Inline): Write {
  return (output, at, value) => write(output.view, at, value);
}

/** Returns the writer of a vector whose elements each take `size` bytes in it. */
function writeEach(size: number, align: number, write: Write, order = (values: readonly unknown[]) => values): Write {
  return (output, at, value) => {
    const values = order(asArray(value));
    const start = output.vector(at, values.length, values.length * size, align);
    for (let i = 0; i < values.length; i++) write(output, start + i * size, values[i]);
  };
}

function isEmpty(value: unknown): boolean {
  return (Array.isArray(value) || value instanceof Uint8Array) && value.length === 0;
}

/** Writes the vtable for the slots that have a value, unless the last table of the kind has the same, and then the table's head. */
function placeTable(output: Output, from: number, slots: readonly Slot[], values: readonly unknown[]): number {
  let [entries, size, align] = [0, 4, 4];
  for (let i = 0; i < slots.length; i++) {
    const slot = slots[i] as Slot;
    if (values[i] === undefined) continue;
    entries = Math.max(entries, slot.id + 1);
    align = Math.max(align, slot.align);
  }
  const length = 4 + 2 * entries;
  let vtable = output.reserve(length, 2);
  for (let i = 0; i < slots.length; i++) {
    const slot = slots[i] as Slot;
    if (values[i] === undefined) continue;
    output.view.setUint16(vtable + 4 + 2 * slot.id, size, true);
    size += slot.size;
  }
  if (size > maxTableBytes) throw new CodecError(`the inline fields of one table take more than ${maxTableBytes} bytes`);
  output.view.setUint16(vtable, length, true);
  output.view.setUint16(vtable + 2, size, true);
  const last = output.vtables.get(slots);
  if (last !== undefined && output.bytes.compare(output.bytes, last, last + length, vtable, vtable + length) === 0) {
    output.truncate(vtable);
    vtable = last;
  }
  output.vtables.set(slots, vtable);
  const at = output.refer(from, size, align, 4);
  output.view.setInt32(at, at - vtable, true);
  return at;
}

/** Turns values of one contract into FlatBuffers, by a plan for each table that it makes on first use. */
export class Encoder {
  readonly #model: Model;
  readonly #tables = new Map<string | undefined, Write>();

  constructor(model: Model) {
    this.#model = model;
  }

  root(name: string): (value: unknown) => Uint8Array {
    const write = this.#reference({ kind: "table", name });
    const identifier = this.#model.identifier(name);
    return (value) => {
      const output = Output.take();
      output.reserve(4 + identifier.length, 4);
      if (identifier.length > 0) output.bytes.set(identifier, 4);
      write(output, 0, value);
      return output.finish();
    };
  }

  /** Returns the writer of a string, a table, or a struct that a union holds. */
  #reference(type: Type): Write {
    if (type.kind === "string") return writeString;
    const inline = inlineOf(this.#model, type);
    if (inline) {
      return (output, from, value) => {
        const at = output.refer(from, inline.size, inline.align);
        inline.write(output.view, at, value);
      };
    }
    const write = this.#tables.get(type.name) ?? this.#table(type);
    this.#tables.set(type.name, write);
    return write;
  }

  #table(type: Type): Write {
    const { name } = this.#model.declaration(type);
    // Slots go by falling alignment, which leaves no gaps between them.
    const plan = lazy(() => this.#model.fields(type).flatMap((field) => this.#slots(field)).sort((a, b) => b.align - a.align));
    return (output, from, value) => {
      const slots = plan();
      const table = asObject(value);
      if (++output.depth > maxDepth) throw new CodecError(`tables nest deeper than ${maxDepth}; does the value contain itself?`);
      const values = [];
      for (const { property, required, omits } of slots) {
        const field = table[property] ?? undefined;
        if (field === undefined && required) throw locate(new CodecError("the required field is missing"), name, property);
        values.push(field === undefined || omits(field) ? undefined : field);
      }
      let at = placeTable(output, from, slots, values) + 4;
      for (let i = 0; i < slots.length; i++) {
        const { property, size, write } = slots[i] as Slot;
        if (values[i] === undefined) continue;
        try {
          write(output, at, values[i]);
        } catch (error) {
          throw locate(error, name, property);
        }
        at += size;
      }
      output.depth--;
    };
  }

  #slots(field: Property): Slot[] {
    const { type, property, id, required = false } = field;
    const fallback = defaultOf(this.#model, field);
    // Object.is keeps -0 apart from 0, and lets NaN equal itself.
    const omits = type.elem && !required && !field.nullable ? isEmpty : (value: unknown) => Object.is(value, fallback);
    const slot = (write: Write, { size, align } = { size: 4, align: 4 }): Slot => ({ property, id, size, align, required, omits, write });
    if ((type.elem ?? type).kind === "union") {
      const { tag, writeTag, write } = this.#union(type.elem ?? type);
      const tagSlot = type.elem ? slot(writeEach(tag.size, tag.align, writeTag)) : slot(writeTag, tag);
      return [{ ...tagSlot, id: id - 1 }, slot(type.elem ? writeEach(4, 4, write) : write)];
    }
    if (type.elem) return [slot(this.#vector(type.elem, field.force_align ?? 1))];
    const inline = inlineOf(this.#model, type);
    return [inline ? slot(writeInline(inline), inline) : slot(this.#reference(type))];
  }

  #vector(type: Type, align: number): Write {
    if (type.kind === "uint8") {
      return (output, at, value) => {
        const bytes = asBytes(value);
        const start = output.vector(at, bytes.length, bytes.length, align);
        output.bytes.set(bytes, start);
      };
    }
    const inline = inlineOf(this.#model, type);
    const order = ordering(this.#model, type);
    if (!inline) return writeEach(4, 4, this.#reference(type), order);
    return writeEach(inline.size, Math.max(inline.align, align), writeInline(inline), order);
  }

  #union(type: Type): { tag: Inline; writeTag: Write; write: Write } {
    const { name, members } = this.#model.declaration(type);
    const tag = tagOf(this.#model, type);
    const cases = new Map<unknown, { number: unknown; write: Write }>();
    for (const member of members) cases.set(member.name, { number: tag.parse(member.value), write: this.#reference(member.type) });
    const caseOf = (value: unknown): { number: unknown; write: Write } | undefined => {
      if (value === undefined || value === null) return undefined;
      const { kind } = asObject(value);
      const found = cases.get(kind);
      if (found) return found;
      if (kind === "$unknown") throw new CodecError("the member is not in this schema; remove it to pass the rest on");
      throw new CodecError(`the kind of ${name} is one of: ${[...cases.keys()].join(", ")}`);
    };
    return {
      tag,
      writeTag(output, at, value) {
        const member = caseOf(value);
        if (member) tag.write(output.view, at, member.number);
      },
      write: (output, at, value) => caseOf(value)?.write(output, at, asObject(value).value),
    };
  }
}
