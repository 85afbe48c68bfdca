import { defaultOf, inlineOf, readAll, tagOf, type Inline } from "./inline.js";
import { CodecError, locate, maxDepth, maxMessageSize } from "./message.js";
import { lazy, type Field, type Model, type Type } from "./model.js";

// Parts of a message may be shared, and are copied once for each use. The copies may take
// budgetFloor bytes, and budgetFactor for each byte of the message.
const budgetFloor = 4 << 20;
const budgetFactor = 16;
/** A table that is not shared takes its own first word and the offset that leads to it. */
const minTableBytes = 8;
const objectBytes = 48;
const pointerBytes = 8;

/** A message being read. Every position is checked before it is used. */
class Input {
  readonly bytes: Buffer;
  readonly view: DataView;
  depth = 0;
  #budget: number;
  #freeTables: number;

  constructor(bytes: Uint8Array) {
    this.bytes = Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.#budget = budgetFloor + budgetFactor * bytes.length;
    this.#freeTables = bytes.length / minTableBytes;
  }

  /** Returns the position if so many bytes are there. */
  need(at: number, size: number): number {
    if (at >= 0 && at + size <= this.bytes.length) return at;
    throw new CodecError(`malformed message: an offset leads outside its ${this.bytes.length} bytes`);
  }

  spend(bytes: number): void {
    if ((this.#budget -= bytes) >= 0) return;
    const { length } = this.bytes;
    throw new CodecError(`a message of ${length} bytes unpacks to more than its budget of ${budgetFloor + budgetFactor * length} bytes`);
  }

  enterTable(fields: number): void {
    if (++this.depth > maxDepth) throw new CodecError(`tables nest deeper than ${maxDepth}`);
    if (--this.#freeTables < 0) this.spend(objectBytes + pointerBytes * fields);
  }

  follow(at: number): number {
    const offset = this.view.getUint32(this.need(at, 4), true);
    if (offset === 0) throw new CodecError(`malformed message: the offset at byte ${at} refers to itself`);
    return at + offset;
  }

  /** Returns the length of the vector at a position. Its elements begin 4 bytes further on. */
  count(vector: number, size: number): number {
    const count = this.view.getUint32(this.need(vector, 4), true);
    this.need(vector + 4, count * size);
    this.spend(count * size);
    return count;
  }
}

/** Reads the value whose bytes, or whose offset, are at a position. For a union, `tagAt` is where its tag is, or 0. */
type Read = (input: Input, at: number, tagAt: number) => unknown;

const readString: Read = (input, at) => {
  const start = input.follow(at) + 4;
  const end = start + input.count(start - 4, 1);
  if (input.bytes[end] !== 0) throw new CodecError(`malformed message: the string at byte ${start - 4} does not end in a zero`);
  return input.bytes.toString("utf8", start, end);
};

function readInline({ size, read }: Inline): Read {
  return (input, at) => {
    if (size > pointerBytes) input.spend(size);
    return read(input.view, input.need(at, size));
  };
}

/** Turns FlatBuffers of one contract into values, by a plan for each table that it makes on first use. */
export class Decoder {
  readonly #model: Model;
  readonly #tables = new Map<string | undefined, Read>();

  constructor(model: Model) {
    this.#model = model;
  }

  root(name: string): (bytes: Uint8Array) => unknown {
    const read = this.#reference({ kind: "table", name });
    return (bytes) => {
      if (bytes.length > maxMessageSize) throw new CodecError(`the message has more than ${maxMessageSize} bytes`);
      return read(new Input(bytes), 0, 0);
    };
  }

  /** Returns the reader of a string, a table, or a struct that a union holds. */
  #reference(type: Type): Read {
    if (type.kind === "string") return readString;
    const inline = inlineOf(this.#model, type);
    if (inline) {
      const read = readInline(inline);
      return (input, at) => read(input, input.follow(at), 0);
    }
    const read = this.#tables.get(type.name) ?? this.#table(type);
    this.#tables.set(type.name, read);
    return read;
  }

  #table(type: Type): Read {
    const { name } = this.#model.declaration(type);
    const plan = lazy(() =>
      this.#model.fields(type).map((field) => ({
        property: field.property,
        slot: 4 + 2 * field.id,
        tagged: (field.type.elem ?? field.type).kind === "union",
        required: field.required === true,
        read: this.#field(field.type),
        absent: this.#absent(field),
      })),
    );
    return (input, from) => {
      const fields = plan();
      const { view } = input;
      const at = input.need(input.follow(from), 4);
      const vtable = input.need(at - view.getInt32(at, true), 4);
      const size = view.getUint16(vtable, true);
      if (size < 4 || size % 2 !== 0) throw new CodecError(`malformed message: the table at byte ${at} has no valid vtable`);
      input.need(vtable, size);
      input.enterTable(fields.length);
      const table: Record<string, unknown> = {};
      for (const { property, slot, tagged, required, read, absent } of fields) {
        const offset = slot < size ? view.getUint16(vtable + slot, true) : 0;
        const tagOffset = tagged && offset ? view.getUint16(vtable + slot - 2, true) : 0;
        const value = offset ? read(input, at + offset, tagOffset && at + tagOffset) : absent();
        if (value !== undefined) table[property] = value;
        else if (required) throw locate(new CodecError("the required field is missing"), name, property);
      }
      input.depth--;
      return table;
    };
  }

  #absent(field: Field): () => unknown {
    const { elem } = field.type;
    if (elem && !field.nullable && !field.required) return elem.kind === "uint8" ? () => new Uint8Array() : () => [];
    const value = defaultOf(this.#model, field);
    return () => value;
  }

  #field(type: Type): Read {
    if (type.elem) return this.#vector(type.elem);
    if (type.kind === "union") return this.#union(type);
    const inline = inlineOf(this.#model, type);
    return inline ? readInline(inline) : this.#reference(type);
  }

  #union(type: Type): Read {
    const tag = tagOf(this.#model, type);
    const members = this.#model.declaration(type).members.toReversed(); // Of two with one tag, the first is read.
    const cases = new Map(members.map((m) => [tag.parse(m.value), { kind: m.name, read: this.#reference(m.type) }]));
    return (input, at, tagAt) => {
      const number = tagAt && tag.read(input.view, input.need(tagAt, tag.size));
      if (!number) return undefined;
      const member = cases.get(number);
      return member ? { kind: member.kind, value: member.read(input, at, 0) } : { kind: "$unknown", tag: number };
    };
  }

  #vector(type: Type): Read {
    const inline = inlineOf(this.#model, type);
    if (inline) {
      return (input, at) => {
        const vector = input.follow(at);
        return readAll(type, inline, input.view, vector + 4, input.count(vector, inline.size));
      };
    }
    const tagSize = type.kind === "union" ? tagOf(this.#model, type).size : 0;
    const read = tagSize ? this.#union(type) : this.#reference(type);
    return (input, at, tagAt) => {
      const vector = input.follow(at);
      const count = input.count(vector, 4);
      const tags = tagAt && input.follow(tagAt);
      const tagCount = tags && input.count(tags, tagSize);
      if (tagSize && tagCount !== count) throw new CodecError(`malformed message: a vector of ${count} unions has ${tagCount} tags`);
      input.spend(count * pointerBytes);
      const values = [];
      for (let i = 0; i < count; i++) values.push(read(input, vector + 4 + 4 * i, tags + 4 + tagSize * i));
      return values;
    };
  }
}
