// Decoded values as the JSON that `pluginart call` prints.
import type { Decoder } from "./decode.js";
import { jsonText, nanoseconds } from "./forms.js";
import { CodecError } from "./message.js";
import type { Field, Model, Property, Type } from "./model.js";

const maxText = 256 << 20;
const maxNested = 8;

const shortEscapes: Record<string, string> = { '"': '\\"', "\\": "\\\\", "\n": "\\n", "\r": "\\r", "\t": "\\t" };

function escape(character: string): string {
  return shortEscapes[character] ?? `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
}

function quote(text: string): string {
  return `"${text.replace(/["\\\p{Cc}\u2028\u2029]/gu, escape)}"`;
}

/** Returns the number of the fewest digits that is stored as the same 32 bits. */
function shortest(x: number): number {
  let digits = 1;
  while (Math.fround(Number(x.toPrecision(digits))) !== x) digits++;
  return Number(x.toPrecision(digits));
}

function float(x: number, single: boolean): string {
  if (!Number.isFinite(x)) return Number.isNaN(x) ? '"nan"' : x > 0 ? '"inf"' : '"-inf"';
  if (x === 0) return Object.is(x, -0) ? "-0.0" : "0.0";
  const text = String(single ? shortest(x) : x);
  return text.includes("e") ? text.replace(/e-(\d)$/, "e-0$1") : text.includes(".") ? text : `${text}.0`;
}

function decimal(count: bigint, unit: bigint): string {
  return `${count / unit}${`.${String(unit + (count % unit)).slice(1)}`.replace(/\.?0*$/, "")}`;
}

function duration(count: bigint): string {
  if (count < 0n) return `-${duration(-count)}`;
  const [second, minutes] = [10n ** 9n, count / (60n * 10n ** 9n)];
  if (count > 0n && count < second) return count < 1000n ? `${count}ns` : count < 10n ** 6n ? `${decimal(count, 1000n)}µs` : `${decimal(count, 10n ** 6n)}ms`;
  return `${minutes >= 60n ? `${minutes / 60n}h` : ""}${minutes > 0n ? `${minutes % 60n}m` : ""}${decimal(count % (60n * second), second)}s`;
}

/** Prints one message. */
export class Printer {
  readonly #model: Model;
  readonly #decoder: Decoder;
  #nested = 0;
  #text = "";

  constructor(model: Model, decoder: Decoder) {
    this.#model = model;
    this.#decoder = decoder;
  }

  print(table: string, value: unknown): string {
    this.#value({ kind: "table", name: table }, value);
    return this.#text;
  }

  #add(text: string): void {
    if (this.#text.length + text.length > maxText) throw new CodecError(`the JSON is longer than ${maxText} characters`);
    this.#text += text;
  }

  #field(field: Field, value: unknown): void {
    const { type } = field;
    if (value === undefined || value === null) return this.#add("null");
    if (field.as === "time") return this.#add(`"${(value as Date).toISOString().replace(/\.?0*Z$/, "Z")}"`);
    if (field.as === "duration") return this.#add(`"${duration(nanoseconds(value))}"`);
    if (field.as === "json") return this.#add(jsonText(value).replace(/[\p{Cc}\u2028\u2029]/gu, escape));
    if (field.as === "map") return this.#map(type.elem as Type, value as Map<unknown, unknown>);
    const root = this.#nested < maxNested ? this.#unpack(field, value) : undefined;
    if (!root) return this.#value(type, value);
    this.#nested++;
    this.#value({ kind: "table", name: field.nested_root ?? "" }, root);
    this.#nested--;
  }

  /** Returns the root of a nested buffer, unless it is malformed. */
  #unpack({ nested_root: root }: Field, bytes: unknown): unknown {
    try {
      return root && this.#decoder.root(root)(bytes as Uint8Array);
    } catch (error) {
      if (error instanceof CodecError) return undefined;
      throw error;
    }
  }

  #map(element: Type, map: Map<unknown, unknown>): void {
    const [key, item] = this.#model.entry(element);
    let before = "{";
    for (const [k, v] of map) {
      const text = this.#scalar(key.type, k);
      this.#add(before + (text.startsWith('"') ? `${text}:` : `"${text}":`));
      this.#field(item, v);
      before = ",";
    }
    this.#add(map.size > 0 ? "}" : "{}");
  }

  #value(type: Type, value: unknown): void {
    const { elem } = type;
    if (value === undefined) return this.#add("null");
    if (elem) return this.#list(elem, value as ArrayLike<unknown>);
    if (type.kind === "union") {
      const { kind, value: content } = value as { kind: string; value?: unknown };
      return this.#value(this.#model.declaration(type).members.find((member) => member.name === kind)?.type ?? type, content);
    }
    if (type.kind !== "table" && type.kind !== "struct") return this.#add(this.#scalar(type, value));
    const fields = this.#model.fields(type);
    for (let i = 0; i < fields.length; i++) {
      const field = fields[i] as Property;
      const item = (value as Record<string, unknown>)[field.property];
      this.#add(i > 0 ? "," : "{");
      if ((field.type.elem ?? field.type).kind === "union") this.#tags(field, item);
      this.#add(`${quote(field.name)}:`);
      this.#field(field, item);
    }
    this.#add(fields.length > 0 ? "}" : "{}");
  }

  #list(element: Type, values: ArrayLike<unknown>): void {
    for (let i = 0; i < values.length; i++) {
      this.#add(i > 0 ? "," : "[");
      this.#value(element, values[i]);
    }
    this.#add(values.length > 0 ? "]" : "[]");
  }

  #tags(field: Field, value: unknown): void {
    const tag = (member: unknown): string => {
      const { kind, tag } = (member ?? { kind: "NONE" }) as { kind: string; tag?: number | bigint };
      return tag === undefined ? quote(kind) : String(tag);
    };
    const tags = !field.type.elem ? tag(value) : value ? `[${(value as unknown[]).map(tag).join(",")}]` : "null";
    this.#add(`${quote(`${field.name}_type`)}:${tags},`);
  }

  #scalar(type: Type, value: unknown): string {
    if (type.kind === "enum") return this.#enum(type, BigInt(value as number | bigint));
    if (type.kind.startsWith("float")) return float(value as number, type.kind === "float32");
    return typeof value === "string" ? quote(value) : String(value);
  }

  #enum(type: Type, number: bigint): string {
    const { values, bit_flags: flags } = this.#model.declaration(type);
    const exact = values.find(({ value }) => BigInt(value) === number);
    if (exact) return quote(exact.name);
    const names = [];
    let rest = number;
    for (const { name, value } of flags ? values : []) {
      const bits = BigInt(value);
      if ((rest & bits) === 0n || (number & bits) !== bits) continue;
      names.push(name);
      rest &= ~bits;
    }
    return names.length > 0 && rest === 0n ? quote(names.join(" ")) : String(number);
  }
}
