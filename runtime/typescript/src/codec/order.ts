import { defaultOf } from "./inline.js";
import type { Model, Property, Type } from "./model.js";

type Key = number | bigint | boolean | Uint8Array | undefined | readonly Key[];

/** Orders as FlatBuffers' lookups expect: strings by their UTF-8, and structs and arrays part by part. */
function compare(a: Key, b: Key): number {
  if (a instanceof Uint8Array && b instanceof Uint8Array) return Buffer.compare(a, b);
  if (typeof a === "object" && typeof b === "object") {
    for (let i = 0; i < a.length; i++) {
      const order = compare(a[i], b[i]);
      if (order !== 0) return order;
    }
    return 0;
  }
  if (a === undefined || b === undefined) return Number(a !== undefined) - Number(b !== undefined);
  if (Number.isNaN(a) || Number.isNaN(b)) return Number(Number.isNaN(b)) - Number(Number.isNaN(a));
  return a < b ? -1 : Number(a > b);
}

function part(value: unknown, property: string | number): unknown {
  return (value as Record<string, unknown> | null | undefined)?.[property];
}

/** A value of the wrong type gets some key here, and is refused when it is written. */
function keyOf(model: Model, type: Type): (value: unknown) => Key {
  if (type.kind === "struct") {
    const fields = model.fields(type).map((field) => ({ property: field.property, key: keyOf(model, field.type) }));
    return (value) => (value ? fields.map(({ property, key }) => key(part(value, property))) : undefined);
  }
  if (type.elem) {
    const key = keyOf(model, type.elem);
    return (value) => Array.from({ length: type.len ?? 0 }, (_, i) => key(part(value, i)));
  }
  return (value) => {
    if (typeof value === "string") return Buffer.from(value);
    if (typeof value === "number") return type.kind === "float32" ? Math.fround(value) : value;
    return typeof value === "bigint" || typeof value === "boolean" ? value : undefined;
  };
}

/** Returns a function that sorts elements by their key field. If `twin` is given, it is told of each whose key is repeated. */
export function ordering(model: Model, field: Property, twin?: (value: unknown) => void): (values: readonly unknown[]) => readonly unknown[] {
  const key = keyOf(model, field.type);
  const fallback = defaultOf(model, field);
  return (values) =>
    Array.from(values, (value) => ({ value, key: key(part(value, field.property) ?? fallback) }))
      .sort((a, b) => compare(a.key, b.key))
      .map(({ value, key }, i, sorted) => {
        if (twin && i > 0 && compare(sorted[i - 1]?.key, key) === 0) twin(value);
        return value;
      });
}
