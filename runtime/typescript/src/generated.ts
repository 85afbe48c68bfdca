/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
// What generated code uses. Programs import the package's main entry instead.
import { Decoder } from "./codec/decode.js";
import { Encoder } from "./codec/encode.js";
import type { MessageType } from "./codec/message.js";
import { lazy, Model } from "./codec/model.js";
import type { Contract } from "./rpc.js";

export { callForReply, callForStream, type Stream, type TypedMethod } from "./client.js";
export type { MessageType, UnknownMember } from "./codec/message.js";
export type { CallOptions, Context } from "./context.js";
export type { Conn, ServiceInfo } from "./rpc.js";
export { newConfigurableService, newService, routeReply, routeStream, unimplemented } from "./service.js";
export type { Awaitable, Route, Service } from "./service.js";

/** One of an enum's values, or a number that flags combine to or that a newer schema names. */
export type Enum<Values, Base> = Values[keyof Values] | (Base & {});

/** A table without fields. */
export type Empty = Record<string, never>;

/** A contract with the codecs of its tables. */
export interface Schema extends Contract {
  table<T, Init>(name: string): MessageType<T, Init>;
}

/** Returns the schema of code generated in format 1. The descriptor is read when a table is first used. */
export function schemaV1(hash: string, descriptor: string, properties: [string, string[]][]): Schema {
  const model = lazy(() => new Model(descriptor, new Map(properties)));
  const encoder = lazy(() => new Encoder(model()));
  const decoder = lazy(() => new Decoder(model()));
  return {
    hash,
    descriptor,
    table<T, Init>(name: string): MessageType<T, Init> {
      const encode = lazy(() => encoder().root(name));
      const decode = lazy(() => decoder().root(name));
      return { name, encode: (value) => encode()(value), decode: (bytes) => decode()(bytes) as T };
    },
  };
}
