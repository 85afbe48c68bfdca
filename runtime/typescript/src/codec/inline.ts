import { asArray, asBytes, asObject, CodecError, locate, wrongType } from "./message.js";
import type { Field, Model, Type } from "./model.js";

/** A type of fixed size: a scalar, an enum, a struct or an array. Its user checks that the bytes are there. */
export interface Inline {
  readonly size: number;
  readonly align: number;
  readonly read: (view: DataView, at: number) => unknown;
  readonly write: (view: DataView, at: number, value: unknown) => void;
}

/** A scalar also reads a number as the descriptor spells it. */
export interface Scalar extends Inline {
  readonly parse: (text: string) => unknown;
}

type Setter<T> = (view: DataView, at: number, value: T) => void;

function integer(bits: number, signed: boolean, read: Inline["read"], set: Setter<number>): Scalar {
  const min = signed ? -(2 ** (bits - 1)) : 0;
  const max = min + 2 ** bits - 1;
  const write: Inline["write"] = (view, at, value) => {
    if (typeof value !== "number" || !Number.isInteger(value) || value < min || value > max) {
      throw wrongType(`an integer from ${min} to ${max}`, value);
    }
    set(view, at, value);
  };
  return { size: bits / 8, align: bits / 8, read, write, parse: Number };
}

function long(min: bigint, read: Inline["read"]): Scalar {
  const max = min + 2n ** 64n - 1n;
  const write: Inline["write"] = (view, at, value) => {
    if (typeof value !== "bigint" || value < min || value > max) throw wrongType(`a bigint from ${min}n to ${max}n`, value);
    view.setBigUint64(at, value, true);
  };
  return { size: 8, align: 8, read, write, parse: BigInt };
}

function float(size: number, read: Inline["read"], set: Setter<number>): Scalar {
  const write: Inline["write"] = (view, at, value) => {
    if (typeof value !== "number") throw wrongType("a number", value);
    set(view, at, value);
  };
  return { size, align: size, read, write, parse: Number };
}

const bool: Scalar = {
  size: 1,
  align: 1,
  read: (view, at) => view.getUint8(at) !== 0,
  write(view, at, value) {
    if (typeof value !== "boolean") throw wrongType("a boolean", value);
    view.setUint8(at, Number(value));
  },
  parse: (text) => text !== "0",
};

// The unsigned setters wrap a negative number to its two's complement.
const set8: Setter<number> = (view, at, n) => view.setUint8(at, n);
const set16: Setter<number> = (view, at, n) => view.setUint16(at, n, true);
const set32: Setter<number> = (view, at, n) => view.setUint32(at, n, true);

const scalars = new Map<string, Scalar>([
  ["bool", bool],
  ["int8", integer(8, true, (view, at) => view.getInt8(at), set8)],
  ["uint8", integer(8, false, (view, at) => view.getUint8(at), set8)],
  ["int16", integer(16, true, (view, at) => view.getInt16(at, true), set16)],
  ["uint16", integer(16, false, (view, at) => view.getUint16(at, true), set16)],
  ["int32", integer(32, true, (view, at) => view.getInt32(at, true), set32)],
  ["uint32", integer(32, false, (view, at) => view.getUint32(at, true), set32)],
  ["int64", long(-(2n ** 63n), (view, at) => view.getBigInt64(at, true))],
  ["uint64", long(0n, (view, at) => view.getBigUint64(at, true))],
  ["float32", float(4, (view, at) => view.getFloat32(at, true), (view, at, x) => view.setFloat32(at, x, true))],
  ["float64", float(8, (view, at) => view.getFloat64(at, true), (view, at, x) => view.setFloat64(at, x, true))],
]);

/** Returns the scalar that stores a type, if one does. */
export function scalarOf(model: Model, type: Type): Scalar | undefined {
  return scalars.get(type.kind === "enum" ? model.declaration(type).base : type.kind);
}

/** Returns the scalar that stores a union's tag. */
export function tagOf(model: Model, union: Type): Scalar {
  return scalars.get(model.declaration(union).base) as Scalar;
}

/** Returns what an absent scalar or string reads as. It is undefined for a field that then stays absent. */
export function defaultOf(model: Model, field: Field): unknown {
  if (field.optional || field.nullable || field.required) return undefined;
  return field.type.kind === "string" ? (field.default ?? "") : scalarOf(model, field.type)?.parse(field.default ?? "0");
}

const structs = new WeakMap<object, Inline>();

export function inlineOf(model: Model, type: Type): Inline | undefined {
  if (type.kind === "array") return array(model, type.elem as Type, type.len ?? 0);
  if (type.kind !== "struct") return scalarOf(model, type);
  const declaration = model.declaration(type);
  const inline = structs.get(declaration) ?? struct(model, type);
  structs.set(declaration, inline);
  return inline;
}

/** Reads elements that lie side by side. Bytes are copied into a Uint8Array. */
export function readAll(type: Type, { size, read }: Inline, view: DataView, at: number, count: number): unknown {
  if (type.kind === "uint8") return new Uint8Array(view.buffer, view.byteOffset + at, count).slice();
  const values = [];
  for (let i = 0; i < count; i++) values.push(read(view, at + i * size));
  return values;
}

function array(model: Model, type: Type, length: number): Inline {
  const element = inlineOf(model, type) as Inline;
  return {
    size: element.size * length,
    align: element.align,
    read: (view, at) => readAll(type, element, view, at, length),
    write(view, at, value) {
      const values = type.kind === "uint8" ? asBytes(value) : asArray(value);
      if (values.length !== length) throw new CodecError(`expected ${length} elements, got ${values.length}`);
      for (let i = 0; i < length; i++) element.write(view, at + i * element.size, values[i]);
    },
  };
}

function struct(model: Model, type: Type): Inline {
  const { name, size, align } = model.declaration(type);
  const fields = model.fields(type).map((field) => ({ ...field, inline: inlineOf(model, field.type) as Inline }));
  return {
    size,
    align,
    read(view, at) {
      const value: Record<string, unknown> = {};
      for (const { property, offset, inline } of fields) value[property] = inline.read(view, at + offset);
      return value;
    },
    write(view, at, value) {
      const object = asObject(value);
      for (const { property, offset, inline } of fields) {
        try {
          inline.write(view, at + offset, object[property]);
        } catch (error) {
          throw locate(error, name, property);
        }
      }
    },
  };
}
