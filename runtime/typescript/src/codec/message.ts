/** Encodes and decodes one table. `T` is what is read, and `Init` what may be written, where defaults can be left out. */
export interface MessageType<T, Init = T> {
  /** Dotted with its namespace, as in "greeter.GreetRequest". */
  readonly name: string;
  /** Returns a standard FlatBuffer, or throws a {@link CodecError} that names the field. Equal values give equal bytes. */
  readonly encode: (value: Init) => Uint8Array;
  /** Returns a value that shares no memory with the bytes, or throws a {@link CodecError}. */
  readonly decode: (bytes: Uint8Array) => T;
}

/** A value that does not fit its schema, or bytes that are not a message of it. */
export class CodecError extends Error {}
CodecError.prototype.name = "CodecError";

/** A member of a union that only a newer schema has. Its content is not read, so it cannot be sent on. */
export interface UnknownMember {
  kind: "$unknown";
  tag: number | bigint;
}

export const maxDepth = 1000;
export const maxMessageSize = 2 ** 31 - 1;

export function wrongType(wanted: string, value: unknown): CodecError {
  const shown = typeof value === "number" || value === undefined || value === null ? String(value) : undefined;
  const got = typeof value === "bigint" ? `${value}n` : (shown ?? `a value of type ${Array.isArray(value) ? "array" : typeof value}`);
  return new CodecError(`expected ${wanted}, got ${got}`);
}

export function asObject(value: unknown): Record<string, unknown> {
  if (typeof value !== "object" || value === null || Array.isArray(value)) throw wrongType("an object", value);
  return value as Record<string, unknown>;
}

export function asArray(value: unknown): readonly unknown[] {
  if (!Array.isArray(value)) throw wrongType("an array", value);
  return value;
}

export function asBytes(value: unknown): Uint8Array {
  if (!(value instanceof Uint8Array)) throw wrongType("a Uint8Array", value);
  return value;
}

const located = new WeakSet<CodecError>();

/** Names the field in an error, unless a deeper one is named already. */
export function locate(error: unknown, type: string, property: string): unknown {
  if (!(error instanceof CodecError) || located.has(error)) return error;
  const named = new CodecError(`${type}.${property}: ${error.message}`);
  located.add(named);
  return named;
}

/** Returns the name of an enum's value, or its number if it has none. */
export function enumName(values: Readonly<Record<string, number | bigint>>, value: number | bigint): string {
  return Object.keys(values).find((name) => values[name] === value) ?? String(value);
}
