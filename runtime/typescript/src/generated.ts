/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
// What generated code uses. Programs import the package's main entry instead.
import type { TableType } from "./codec/message.js";
import { tablesOf } from "./codec/table.js";
import type { Contract } from "./rpc.js";

export { callForReply, callForStream, type Stream, type TypedMethod } from "./client.js";
export type { Json, MessageType, TableType, UnknownMember } from "./codec/message.js";
export type { CallOptions, Context } from "./context.js";
export type { Conn, ServiceInfo } from "./rpc.js";
export { newConfigurableService, newService, routeReply, routeStream, unimplemented } from "./service.js";
export type { Awaitable, Route, Service } from "./service.js";

/** One of an enum's values, or a number that flags combine to or that a newer schema names. */
export type Enum<Values, Base> = Values[keyof Values] | (Base & {});

/** A table without fields. */
export type Empty = Record<string, never>;

/** What may be written to a vector of numbers. A typed array of the vector's own type is copied whole. */
export type Numbers = readonly number[] | Int8Array | Uint8Array | Int16Array | Uint16Array | Int32Array | Uint32Array | Float32Array | Float64Array;

/** What may be written to a vector of 64-bit integers. */
export type BigInts = readonly bigint[] | BigInt64Array | BigUint64Array;

/** What may be written to a JSON field. It takes any object, since an interface would not fit Json; encoding checks the rest. */
export type JsonInit = null | boolean | number | string | object;

/** A contract with the codecs of its tables. */
export interface Schema extends Contract {
  table<T, Init>(name: string): TableType<T, Init>;
}

/** Returns the schema of code generated in format 1. */
export function schemaV1(hash: string, descriptor: string, properties: [string, string[]][]): Schema {
  return { hash, descriptor, table: tablesOf(descriptor, new Map(properties)) };
}

/** Format 2 has fields with the attribute `as`, which an older runtime would ignore. */
export const schemaV2 = schemaV1;
