// Scalars, enums, structs and arrays: the types of fixed size. Compiled code has them in a DataView named `view`, whose
// own checks cover each access.
import { endianness } from "node:os";
import { CodecError } from "./message.js";
import type { Field, Model, Type } from "./model.js";
import { literal, Source } from "./source.js";
import { asArray, asBytes, asNumbers, asObject, locate, wrongType } from "./values.js";

export interface Scalar {
  readonly size: number;
  /** As in DataView's getInt16 and in Int16Array. */
  readonly name: string;
  readonly type: "number" | "bigint" | "boolean";
  readonly wanted: string;
  /** Returns a further condition on a value of that type. */
  readonly fits?: (value: string) => string;
  /** Reads a number as the descriptor spells it. */
  readonly parse: (text: string) => unknown;
}

function integer(bits: number, signed: boolean): Scalar {
  const min = signed ? -(2n ** BigInt(bits - 1)) : 0n;
  const [max, name] = [min + 2n ** BigInt(bits) - 1n, `${signed ? "Int" : "Uint"}${bits}`];
  if (bits === 64) {
    const fits = (v: string): string => `BigInt.as${signed ? "Int" : "Uint"}N(64, ${v}) === ${v}`;
    return { size: 8, name: `Big${name}`, type: "bigint", wanted: `a bigint from ${min}n to ${max}n`, fits, parse: BigInt };
  }
  const fits = (v: string): string => `${v} << ${32 - bits} ${signed ? ">>" : ">>>"} ${32 - bits} === ${v}`;
  return { size: bits / 8, name, type: "number", wanted: `an integer from ${min} to ${max}`, fits, parse: Number };
}

const scalars = new Map<string, Scalar>([
  ["bool", { size: 1, name: "Uint8", type: "boolean", wanted: "a boolean", parse: (text) => text !== "0" }],
  ...[8, 16, 32, 64].flatMap((bits) => [[`int${bits}`, integer(bits, true)] as const, [`uint${bits}`, integer(bits, false)] as const]),
  ["float32", { size: 4, name: "Float32", type: "number", wanted: "a number", parse: Number }],
  ["float64", { size: 8, name: "Float64", type: "number", wanted: "a number", parse: Number }],
]);

/** Typed arrays have the machine's byte order, and FlatBuffers this one. */
export const littleEndian = endianness() === "LE";

/** Returns the scalar that stores a type, if one does. */
export function scalarOf(model: Model, type: Type): Scalar | undefined {
  return scalars.get(type.kind === "enum" ? model.declaration(type).base : type.kind);
}

/** Returns the type of a union's tag. */
export function tagType(model: Model, union: Type): Type {
  return { kind: model.declaration(union).base };
}

/** Returns what is stored for an absent scalar or string. It is undefined for a field that then stays absent. */
export function defaultOf(model: Model, field: Field): unknown {
  if (field.optional || field.nullable || field.required) return undefined;
  return field.type.kind === "string" ? (field.default ?? "") : scalarOf(model, field.type)?.parse(field.default ?? "0");
}

export function isInline(model: Model, type: Type): boolean {
  return type.kind === "struct" || scalarOf(model, type) !== undefined;
}

/** Returns the room that a value takes in a table, a struct or a vector. All that is not inline is an offset there. */
export function layoutOf(model: Model, type: Type): { readonly size: number; readonly align: number } {
  if (type.kind === "struct") return model.declaration(type);
  const size = scalarOf(model, type)?.size ?? 4;
  return { size, align: size };
}

/** Returns the check of a vector or an array, by its elements. */
export function listCheck(model: Model, element: Type): (value: unknown) => ArrayLike<unknown> {
  if (element.kind === "uint8") return asBytes;
  const scalar = scalarOf(model, element);
  return scalar && scalar.type !== "boolean" ? asNumbers : asArray;
}

type Read = (view: DataView, at: number, count: number) => unknown;
type Write = (view: DataView, at: number, value: unknown) => void;

/** Compiles the code of inline types, once for each. */
export class Inlines {
  readonly #model: Model;
  readonly #compiled = new Map<string, object>();

  constructor(model: Model) {
    this.#model = model;
  }

  /** Returns the expression that reads a value. */
  read(source: Source, type: Type, at: string): string {
    const scalar = scalarOf(this.#model, type);
    if (scalar) return `view.get${scalar.name}(${at}, true)${scalar.type === "boolean" ? " !== 0" : ""}`;
    if (type.elem) return `${source.bind(this.readAll(type.elem, false))}(view, ${at}, ${type.len})`;
    return `${source.bind(this.reader(type))}(view, ${at})`;
  }

  /** Returns the statements that check and write the value of a variable. */
  write(source: Source, type: Type, at: string, value: string): string {
    const scalar = scalarOf(this.#model, type);
    if (scalar) {
      const good = `typeof ${value} === "${scalar.type}"${scalar.fits ? ` && ${scalar.fits(value)}` : ""}`;
      const refuse = `throw ${source.bind(wrongType)}(${literal(scalar.wanted)}, ${value});`;
      return `if (!(${good})) ${refuse} view.set${scalar.name}(${at}, ${value}${scalar.type === "boolean" ? " ? 1 : 0" : ""}, true);`;
    }
    if (!type.elem) return `${source.bind(this.writer(type))}(view, ${at}, ${value});`;
    const check = listCheck(this.#model, type.elem);
    const exact = (values: unknown): ArrayLike<unknown> => {
      const list = check(values);
      if (list.length !== type.len) throw new CodecError(`expected ${type.len} elements, got ${list.length}`);
      return list;
    };
    return `${source.bind(this.writeAll(type.elem))}(view, ${at}, ${source.bind(exact)}(${value}));`;
  }

  /** Returns the function that reads a scalar or a struct. */
  reader(type: Type): (view: DataView, at: number) => unknown {
    return this.#once("read", type, "view, at", (source) => {
      if (type.kind !== "struct") return [`return ${this.read(source, type, "at")};`];
      const members = this.#model.fields(type).map((f) => `${literal(f.property)}: ${this.read(source, f.type, `at + ${f.offset}`)},`);
      return ["return {", ...members, "};"];
    });
  }

  /** Returns the function that writes a scalar or a struct. */
  writer(type: Type): Write {
    return this.#once("write", type, "view, at, value", (source) => {
      if (type.kind !== "struct") return [this.write(source, type, "at", "value")];
      const members = this.#model.fields(type).map(({ label, property, type, offset }) => {
        return `field = ${literal(label)}; x = value[${literal(property)}]; ${this.write(source, type, `at + ${offset}`, "x")}`;
      });
      return [checkObject(source, "value"), "let field, x;", ...located(source, members)];
    });
  }

  /** Returns the function that reads elements that lie side by side. Bytes are always read into a typed array. */
  readAll(type: Type, typed: boolean): Read {
    typed ||= type.kind === "uint8";
    return this.#once(typed ? "readTyped" : "readAll", type, "view, at, count", (source) => {
      const { size } = layoutOf(this.#model, type);
      const make = `const values = new ${typed ? scalarOf(this.#model, type)?.name : ""}Array(count);`;
      const copy = `new Uint8Array(values.buffer).set(new Uint8Array(view.buffer, view.byteOffset + at, count * ${size}));`;
      // The copy is not checked against the view's end, but reading the last byte is.
      const bulk = `if (count > 0) { view.getUint8(at + count * ${size} - 1); ${copy} }`;
      const each = `for (let i = 0; i < count; i++) values[i] = ${this.read(source, type, `at + i * ${size}`)};`;
      return [make, typed && littleEndian ? bulk : each, "return values;"];
    });
  }

  /** Returns the function that writes elements side by side. A typed array of their own type is copied whole. */
  writeAll(type: Type): Write {
    return this.#once("writeAll", type, "view, at, values", (source) => {
      const [{ size }, scalar] = [layoutOf(this.#model, type), scalarOf(this.#model, type)];
      const copy = "new Uint8Array(view.buffer, view.byteOffset + at).set(new Uint8Array(values.buffer, values.byteOffset, values.byteLength))";
      return [
        scalar && littleEndian ? `if (values instanceof ${scalar.name}Array) return ${copy};` : "",
        `for (let i = 0, n = values.length; i < n; i++) { const x = values[i]; ${this.write(source, type, `at + i * ${size}`, "x")} }`,
      ];
    });
  }

  #once<F extends object>(job: string, type: Type, parameters: string, lines: (source: Source) => string[]): F {
    const key = `${job} ${type.kind} ${type.name}`;
    if (!this.#compiled.has(key)) {
      const source = new Source();
      this.#compiled.set(key, source.compile<F>(parameters, lines(source)));
    }
    return this.#compiled.get(key) as F;
  }
}

/** Returns the statement that refuses what is no table or struct. Plain objects pass without a call. */
export function checkObject(source: Source, value: string): string {
  return `if (${value} == null || Object.getPrototypeOf(${value}) !== Object.prototype) ${source.bind(asObject)}(${value});`;
}

/** Surrounds statements that keep the name of the field at hand in the variable `field`. */
export function located(source: Source, lines: string[]): string[] {
  return ["try {", ...lines, `} catch (error) { throw ${source.bind(locate)}(error, field); }`];
}
