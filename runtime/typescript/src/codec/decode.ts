import { formOf, mapOf } from "./forms.js";
import { defaultOf, isInline, layoutOf, scalarOf, tagType, type Inlines } from "./inline.js";
import { Input, pointerBytes } from "./input.js";
import { CodecError, maxMessageSize } from "./message.js";
import type { Model, Property, Type } from "./model.js";
import { declare, literal, Source, variable } from "./source.js";
import { asBytes, locate, missing, overflow } from "./values.js";

/** Reads the value whose offset is at a position. For a union, `tagAt` is where its tag is, or 0. */
type Read = (input: Input, at: number, tagAt: number) => unknown;

/** Returns the message that follows a size, and the rest. */
export function withoutSizePrefix(bytes: Uint8Array): [Uint8Array, Uint8Array] {
  const end = 4 + (asBytes(bytes).length < 4 ? 0 : new Input(bytes).view.getUint32(0, true));
  if (end > bytes.length) throw new CodecError(`malformed message: its size prefix calls for ${end} bytes, and there are ${bytes.length}`);
  return [bytes.subarray(4, end), bytes.subarray(end)];
}

function explain(input: Input, thrown: unknown): unknown {
  let error = overflow(thrown);
  if (error instanceof RangeError) error = input.outside();
  const { length } = input.bytes;
  if (!(error instanceof CodecError) || length < 8 || input.view.getUint32(0, true) !== length - 4) return error;
  const root = input.view.getUint32(4, true); // Without one, the size is only the root offset of an empty table.
  if (root === 0 || root >= length - 4) return error;
  return new CodecError(`${error.message}; it looks size-prefixed, so try decodeSizePrefixed`);
}

/** Returns a function whose errors name a field. */
function naming(field: string, convert: (stored: never) => unknown): (stored: never) => unknown {
  return (stored) => {
    try {
      return convert(stored);
    } catch (error) {
      throw locate(error, field);
    }
  };
}

/** Turns FlatBuffers of one contract into values, by a function for each table that it compiles on first use. */
export class Decoder {
  readonly #model: Model;
  readonly #inlines: Inlines;
  readonly #tables = new Map<string | undefined, { read: Read }>();

  constructor(model: Model, inlines: Inlines) {
    this.#model = model;
    this.#inlines = inlines;
  }

  root(name: string): (bytes: Uint8Array) => unknown {
    const table = this.#table({ kind: "table", name });
    return (bytes) => {
      if (asBytes(bytes).length > maxMessageSize) throw new CodecError(`the message has more than ${maxMessageSize} bytes`);
      const input = new Input(bytes);
      try {
        return table.read(input, 0, 0);
      } catch (error) {
        throw explain(input, error);
      }
    };
  }

  #table(type: Type): { read: Read } {
    const table = this.#tables.get(type.name) ?? { read: (input, at): unknown => (table.read = this.#compile(type))(input, at, 0) };
    this.#tables.set(type.name, table);
    return table;
  }

  #compile(type: Type): Read {
    const source = new Source();
    const fields = this.#model.fields(type);
    const lines = [
      "const view = input.view, at = input.follow(from), vtable = at - view.getInt32(at, true);",
      `const size = input.enter(at, vtable, ${fields.length});`,
      declare(fields, "offset", "tag", "vector", "count", "i"),
      ...fields.flatMap((field) => this.#field(source, field)),
      "input.depth--;",
    ];
    // An absent property is missing, so only the fields before the first that may be absent go in the literal.
    const mayLack = (field: Property): boolean => !field.required && this.#absent(field) === "undefined" && field.as !== "json";
    const fixed = fields.some(mayLack) ? fields.findIndex(mayLack) : fields.length;
    lines.push(`const table = { ${fields.slice(0, fixed).map((field) => `${literal(field.property)}: ${variable(field)}`).join(", ")} };`);
    for (const field of fields.slice(fixed)) lines.push(`if (${variable(field)} !== undefined) table[${literal(field.property)}] = ${variable(field)};`);
    return source.compile("input, from", [...lines, "return table;"]);
  }

  /** Returns the statements that read a field into its variable. */
  #field(source: Source, field: Property): string[] {
    const [f, slot] = [variable(field), 4 + 2 * field.id];
    const lines = [`offset = ${slot} < size ? view.getUint16(vtable + ${slot}, true) : 0;`];
    lines.push("if (offset !== 0) {", ...this.#present(source, field, f), `} else ${f} = ${this.#absent(field)};`);
    if (field.required) lines.push(`if (${f} === undefined) throw ${source.bind(locate)}(${source.bind(missing)}(), ${literal(field.label)});`);
    const load = field.as === "map" ? mapOf(this.#model, field.type.elem as Type) : formOf(field)?.load;
    if (load) lines.push(`${field.as === "json" ? "" : `if (${f} !== undefined) `}${f} = ${source.bind(naming(field.label, load))}(${f});`);
    return lines;
  }

  #absent(field: Property): string {
    const { elem } = field.type;
    if (!elem || field.nullable || field.required) return literal(defaultOf(this.#model, field));
    return field.as === "array" || elem.kind === "uint8" ? `new ${scalarOf(this.#model, elem)?.name}Array(0)` : "[]";
  }

  #present(source: Source, { type, id, as }: Property, into: string): string[] {
    const element = type.elem ?? type;
    const { size } = layoutOf(this.#model, element);
    if (element.kind === "union") {
      const read = source.bind(type.elem ? this.#unions(element) : this.#union(element));
      return [`tag = view.getUint16(vtable + ${2 + 2 * id}, true);`, `${into} = ${read}(input, at + offset, tag && at + tag);`];
    }
    if (!type.elem) {
      if (!isInline(this.#model, type)) return [`${into} = ${this.#follow(source, type, "at + offset")};`];
      return [size > pointerBytes ? `input.spend(${size});` : "", `${into} = ${this.#inlines.read(source, type, "at + offset")};`];
    }
    const open = `vector = input.follow(at + offset); count = input.count(vector, ${size});`;
    if (isInline(this.#model, element)) return [open, `${into} = ${source.bind(this.#inlines.readAll(element, as === "array"))}(view, vector + 4, count);`];
    const each = `for (i = 0; i < count; i++) ${into}[i] = ${this.#follow(source, element, "vector + 4 + 4 * i")};`;
    return [open, `input.spend(count * ${pointerBytes});`, `${into} = new Array(count);`, each];
  }

  /** Returns the expression that reads a string or a table, given where its offset is. */
  #follow(source: Source, type: Type, at: string): string {
    return type.kind === "string" ? `input.string(${at})` : `${source.bind(this.#table(type))}.read(input, ${at})`;
  }

  #member(type: Type): { read: Read } {
    if (type.kind === "table") return this.#table(type);
    if (type.kind === "string") return { read: (input, at) => input.string(at) };
    const [read, { size }] = [this.#inlines.reader(type), layoutOf(this.#model, type)];
    return {
      read(input, at) {
        input.spend(size);
        return read(input.view, input.follow(at));
      },
    };
  }

  #union(type: Type): Read {
    const tag = tagType(this.#model, type);
    const readTag = this.#inlines.reader(tag);
    const members = this.#model.declaration(type).members.toReversed(); // Of two with one tag, the first is read.
    const cases = new Map(members.map((m) => [scalarOf(this.#model, tag)?.parse(m.value), { kind: m.name, value: this.#member(m.type) }]));
    return (input, at, tagAt) => {
      const number = tagAt && readTag(input.view, tagAt);
      if (!number) return undefined;
      const member = cases.get(number);
      return member ? { kind: member.kind, value: member.value.read(input, at, 0) } : { kind: "$unknown", tag: number };
    };
  }

  #unions(type: Type): Read {
    const [read, { size }] = [this.#union(type), layoutOf(this.#model, tagType(this.#model, type))];
    return (input, at, tagAt) => {
      const vector = input.follow(at);
      const count = input.count(vector, 4);
      const tags = tagAt && input.follow(tagAt);
      const tagCount = tags && input.count(tags, size);
      if (tagCount !== count) throw new CodecError(`malformed message: a vector of ${count} unions has ${tagCount} tags`);
      input.spend(count * pointerBytes);
      const values = [];
      for (let i = 0; i < count; i++) values.push(read(input, vector + 4 + 4 * i, tags + 4 + size * i));
      return values;
    };
  }
}
