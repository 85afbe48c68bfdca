import { inspect } from "node:util";

/** What an option must be, in words and as a test. */
type Kind = readonly [name: string, accepts: (value: unknown) => boolean];

/** The kind of each option of a type. */
export type Shape<Options> = { readonly [Key in keyof Options]-?: Kind };

/** Reports whether a value is an object of named values, as opposed to a Map, a Promise, an array or the like. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === "[object Object]";
}

const isFunction = (value: unknown): boolean => typeof value === "function";

export const kinds = {
  boolean: ["true or false", (value) => typeof value === "boolean"],
  number: ["a number", (value) => typeof value === "number" && !Number.isNaN(value)],
  positive: ["a number of at least 1", (value) => typeof value === "number" && value >= 1],
  string: ["a string", (value) => typeof value === "string"],
  array: ["an array", Array.isArray],
  record: ["an object", isRecord],
  function: ["a function", isFunction],
  functions: ["an array of functions", (value) => Array.isArray(value) && value.every(isFunction)],
  signal: ["an AbortSignal", (value) => value instanceof AbortSignal],
} as const satisfies Record<string, Kind>;

const brief = (value: unknown): string => inspect(value, { depth: 0, breakLength: Infinity, maxStringLength: 40, maxArrayLength: 4 });

/** Throws unless an argument has the member by which its kind is known. */
export function expectMember(value: unknown, member: string, who: string, wanted: string): void {
  if ((value as Record<string, unknown> | null | undefined)?.[member] !== undefined) return;
  throw new TypeError(`${who} needs ${wanted}, not ${value instanceof Promise ? "a Promise; is an await missing?" : brief(value)}`);
}

/** Throws unless an argument is a table's generated constant. */
export function expectTable(type: unknown, who: string): void {
  expectMember(type, "encode", who, "a generated table as its second argument, such as api.Config");
}

/** Throws unless the options are known and of their kinds. The compiler lets through any object that shares one key with them. */
export function checkOptions<Options>(options: unknown, shape: Shape<Options>, whose: string): void {
  if (options instanceof AbortSignal) throw new TypeError(`an AbortSignal stands in the place of the options of ${whose}: write { signal }`);
  if (!isRecord(options)) throw new TypeError(`the options of ${whose} must be an object, not ${brief(options)}`);
  const known: Readonly<Record<string, Kind>> = shape;
  for (const key of Object.keys(options)) {
    const kind = Object.hasOwn(known, key) ? known[key] : undefined;
    if (!kind) throw new TypeError(`${key} is not an option of ${whose}; those are ${Object.keys(known).join(", ")}`);
    const value = options[key] ?? undefined;
    if (value !== undefined && !kind[1](value)) throw new TypeError(`the option ${key} must be ${kind[0]}, not ${brief(value)}`);
  }
}
