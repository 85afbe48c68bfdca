// What may stand for a table, a list or bytes. JavaScript would take far more, and silently.
import { types } from "node:util";
import { CodecError } from "./message.js";

/** Returns "Object" for plain objects and instances of a program's classes, and otherwise "Map", "Promise" and so on. */
export function tagOf(value: object): string {
  if (typeof (value as { then?: unknown }).then === "function") return "Promise";
  return Object.prototype.toString.call(value).slice("[object ".length, -1);
}

function describe(value: unknown): string {
  if (typeof value === "bigint") return `${value}n`;
  if (typeof value === "number" || value === undefined || value === null) return String(value);
  const tag = typeof value === "object" ? tagOf(value) : typeof value;
  if (tag === "Promise") return "a Promise; is an await missing?";
  return `a value of type ${tag === "Object" || tag === "Array" ? tag.toLowerCase() : tag}`;
}

export function wrongType(wanted: string, value: unknown): CodecError {
  return new CodecError(`expected ${wanted}, got ${describe(value)}`);
}

export function asObject(value: unknown): Record<string, unknown> {
  if (typeof value !== "object" || value === null || tagOf(value) !== "Object") throw wrongType("an object", value);
  return value as Record<string, unknown>;
}

export function asArray(value: unknown): readonly unknown[] {
  if (!Array.isArray(value)) throw wrongType("an array", value);
  return value;
}

/** A Buffer is refused: its bytes are more likely numbers that are packed already than a list of small ones. */
export function asNumbers(value: unknown): ArrayLike<unknown> {
  if (Array.isArray(value) || (types.isTypedArray(value) && !Buffer.isBuffer(value))) return value;
  throw wrongType("an array, or a typed array that is not a Buffer", value);
}

export function asBytes(value: unknown): ArrayLike<unknown> {
  if (value instanceof Uint8Array || types.isUint8Array(value) || types.isUint8ClampedArray(value)) return value;
  throw wrongType("a Uint8Array", value);
}

export function missing(): CodecError {
  return new CodecError("the required field is missing");
}

const located = new WeakSet<CodecError>();

/** Names the field in an error, unless a deeper one is named already. */
export function locate(error: unknown, field: string | undefined): unknown {
  if (!(error instanceof CodecError) || located.has(error) || field === undefined) return error;
  const named = new CodecError(`${field}: ${error.message}`);
  located.add(named);
  return named;
}

/** Lets an error be named a second time. */
export function unlocate(error: unknown): unknown {
  if (error instanceof CodecError) located.delete(error);
  return error;
}

/** Turns the engine's own limit into ours. It comes first only for very wide tables, or on a stack that is nearly full. */
export function overflow(error: unknown): unknown {
  return error instanceof RangeError && error.message.includes("call stack") ? new CodecError("tables nest deeper than the stack allows") : error;
}
