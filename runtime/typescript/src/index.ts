/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
export { chunkReader, chunks } from "./chunks.js";
export type { Stream } from "./client.js";
export { CodecError, enumName, type Json, type MessageType, type TableType, type UnknownMember } from "./codec/message.js";
export { addConcern, background, caller, collectConcerns, metadata, withMetadata, type CallOptions, type Context } from "./context.js";
export { detailOf, detailsOf, withDetails } from "./details.js";
export { asRpcError, Code, codeName, codeOf, RpcError, type Detail, type RpcErrorOptions } from "./error.js";
export type { Event, InstanceStatus, Pin, Plugin, Spec, State, Status } from "./host/control.js";
export { Host, type HostOptions } from "./host/host.js";
export type { LogRecord } from "./host/records.js";
export { log, type Attributes, type Logger } from "./log.js";
export { main } from "./plugin/main.js";
export { host, keepAlive, peer, type PluginOptions } from "./plugin/session.js";
export { batch, check, intercept, supports, withConfig } from "./rpc.js";
export type { Call, Config, Conn, Contract, Interceptor, Method, Result, ServiceInfo } from "./rpc.js";
export type { Awaitable, Service } from "./service.js";
