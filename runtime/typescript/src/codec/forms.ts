// The `as` attribute: how a field's value differs from what is stored.
import { types } from "node:util";
import { scalarOf } from "./inline.js";
import { CodecError } from "./message.js";
import type { Field, Model, Type } from "./model.js";
import { ordering } from "./order.js";
import { tagOf, wrongType } from "./values.js";

/** `load` makes the value from a number or a string, and `dump` does the reverse. Undefined stands for an absent field. */
interface Form {
  readonly load: (stored: never) => unknown;
  readonly dump: (value: unknown) => unknown;
}

const [least, most] = [-(2n ** 63n), 2n ** 63n - 1n];
const perMs = 1_000_000n;

/** The least and the most that are stored are rounded when they are read, and must be written again. */
function clamp(count: bigint): bigint {
  return count < least ? least : count > most ? most : count;
}

function timeOf(count: bigint): Date {
  return new Date(Number(count / perMs) - Number(count % perMs < 0n));
}

const [earliest, latest] = [timeOf(least).getTime(), timeOf(most).getTime()];

function sinceEpoch(value: unknown): bigint {
  if (!types.isDate(value)) throw wrongType("a Date", value);
  const ms = value.getTime();
  if (ms >= earliest && ms <= latest) return clamp(BigInt(ms) * perMs);
  throw new CodecError(Number.isNaN(ms) ? "the Date is invalid" : `${value.toISOString()} is outside 1677-09-21 to 2262-04-11`);
}

function durationOf(count: bigint): number {
  return Number.isSafeInteger(Number(count)) ? Number(count) / 1e6 : Number(count / perMs) + Number(count % perMs) / 1e6;
}

const longest = durationOf(least) * -1;

export function nanoseconds(value: unknown): bigint {
  if (typeof value !== "number" || !(Math.abs(value) <= longest)) throw wrongType("a number of milliseconds, up to 292 years", value);
  const whole = Math.trunc(value);
  return clamp(BigInt(whole) * perMs + BigInt(Math.round((value - whole) * 1e6)));
}

function jsonOf(text: string | undefined): unknown {
  try {
    return text ? JSON.parse(text) : null;
  } catch (error) {
    throw new CodecError(`invalid JSON: ${(error as Error).message}`);
  }
}

/** Refuses what JSON.stringify would turn into null or {}. A property that is undefined is absent, as in a table. */
function onlyJson(this: unknown, _key: string, value: unknown): unknown {
  if (value === null || typeof value === "string" || typeof value === "boolean" || Number.isFinite(value)) return value;
  if (value === undefined ? !Array.isArray(this) : typeof value === "object" && ["Object", "Array"].includes(tagOf(value))) return value;
  throw wrongType("a JSON value", value);
}

export function jsonText(value: unknown): string {
  try {
    return JSON.stringify(value, onlyJson);
  } catch (error) {
    throw error instanceof CodecError ? error : new CodecError(`not a JSON value: ${String(error)}`);
  }
}

/** Returns the form of a time, a duration or a JSON value. Maps and arrays are read and written as vectors. */
export function formOf(field: Field): Form | undefined {
  if (field.as === "json") {
    const nothing = field.required || field.default ? "null" : undefined;
    return { load: jsonOf, dump: (value) => (value === undefined ? undefined : value === null ? nothing : jsonText(value)) };
  }
  if (field.as === "time" && !field.optional) {
    return { load: (count: bigint) => (count ? timeOf(count) : null), dump: (value) => (value === undefined ? undefined : value === null ? 0n : sinceEpoch(value)) };
  }
  if (field.as !== "time" && field.as !== "duration") return undefined;
  const [load, dump] = field.as === "time" ? [timeOf, sinceEpoch] : [durationOf, nanoseconds];
  return {
    load: (count: bigint | undefined) => (count === undefined ? undefined : load(count)),
    dump: (value) => (value === undefined || value === null ? undefined : dump(value)),
  };
}

function repeated(key: unknown): CodecError {
  return new CodecError(`the key ${typeof key === "string" ? JSON.stringify(key.slice(0, 100)) : String(key)} is repeated`);
}

/** Returns the function that gives the tables or structs that store a Map, in the order of their keys. */
export function entriesOf(model: Model, element: Type): (map: unknown) => readonly unknown[] {
  const [key, item] = model.entry(element);
  const { type, wanted } = scalarOf(model, key.type) ?? { type: "string", wanted: "a string" };
  const sort = ordering(model, key, (entry) => {
    throw repeated((entry as Record<string, unknown>)[key.property]);
  });
  return (map) => {
    if (!types.isMap(map)) throw wrongType("a Map", map);
    const entries = [];
    for (const [k, v] of map) {
      if (typeof k !== type) throw wrongType(`${wanted} as a key`, k);
      entries.push({ [key.property]: k, [item.property]: v });
    }
    return sort(entries);
  };
}

/** Returns the function that makes a Map of the tables or structs that store it. */
export function mapOf(model: Model, element: Type): (entries: Record<string, unknown>[]) => Map<unknown, unknown> {
  const [key, item] = model.entry(element);
  return (entries) => {
    const map = new Map<unknown, unknown>();
    for (const entry of entries) {
      if (map.has(entry[key.property])) throw repeated(entry[key.property]);
      map.set(entry[key.property], entry[item.property]);
    }
    return map;
  };
}
