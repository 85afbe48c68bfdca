/** Encodes and decodes one table. `T` is what is read, and `Init` what may be written, where defaults can be left out. */
export interface MessageType<T, Init = T> {
  /** Dotted with its namespace, as in "greeter.GreetRequest". */
  readonly name: string;
  /** Returns a standard FlatBuffer, or throws a {@link CodecError} that names the field. Equal values give equal bytes. */
  readonly encode: (value: Init) => Uint8Array;
  /** Returns a value that shares no memory with the bytes, or throws a {@link CodecError}. */
  readonly decode: (bytes: Uint8Array) => T;
}

/** The codec of a generated table. */
export interface TableType<T, Init = T> extends MessageType<T, Init> {
  /** Like `encode`, with the message's size in four bytes before it. */
  readonly encodeSizePrefixed: (value: Init) => Uint8Array;
  /** Reads a message that has its size before it, and returns the value and a view of the bytes that follow. */
  readonly decodeSizePrefixed: (bytes: Uint8Array) => [value: T, rest: Uint8Array];
  /** Returns the JSON that `pluginart call` prints, or throws a {@link CodecError}. */
  readonly toJson: (value: Init) => string;
}

/** What a field with `as: "json"` holds. */
export type Json = null | boolean | number | string | Json[] | { [key: string]: Json };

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

/** Returns the name of an enum's value, or its number if it has none. */
export function enumName(values: Readonly<Record<string, number | bigint>>, value: number | bigint): string {
  return Object.keys(values).find((name) => values[name] === value) ?? String(value);
}
