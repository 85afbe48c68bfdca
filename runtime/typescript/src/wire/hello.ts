import { Code, messageOf, RpcError } from "../error.js";
import type { ServiceInfo } from "../rpc.js";
import { ProtocolError } from "./frame.js";

/** What one side allows the other. */
export interface Limits {
  readonly maxMessageBytes: number;
  readonly window: number;
  readonly maxCalls: number;
}

export const defaultLimits: Limits = { maxMessageBytes: 64 << 20, window: 1 << 20, maxCalls: 1024 };

/** What this runtime reads of a peer's HELLO. */
export interface Hello extends Limits {
  readonly token: string;
  readonly features: readonly unknown[];
  readonly error: RpcError | undefined;
}

export function encodeHello(services: readonly ServiceInfo[], limits: Limits, features: readonly string[], version: string | undefined): Buffer {
  const hello = {
    services: services.map(({ name, contract }) => ({ name, hash: contract.hash })),
    contracts: Object.fromEntries(services.map(({ contract }) => [contract.hash, contract.descriptor])),
    max_message_bytes: limits.maxMessageBytes,
    window: limits.window,
    max_calls: limits.maxCalls,
    features,
    runtime: "typescript",
    version,
  };
  return Buffer.from(JSON.stringify(hello));
}

export function encodeRefusal({ code, message }: RpcError): Buffer {
  return Buffer.from(JSON.stringify({ error: { code, message } }));
}

function object(value: unknown, what: string): Record<string, unknown> {
  if (typeof value !== "object" || value === null || Array.isArray(value)) throw new ProtocolError(`${what} is not an object`);
  return value as Record<string, unknown>;
}

function count(from: Record<string, unknown>, key: string, fallback: number): number {
  const value = from[key] ?? 0;
  if (typeof value !== "number" || !Number.isInteger(value) || value < 0) throw new ProtocolError(`${key} in HELLO is not a count`);
  return value || fallback;
}

function text(value: unknown): string {
  return typeof value === "string" ? value : "";
}

export function decodeHello(payload: Buffer): Hello {
  let parsed: unknown;
  try {
    parsed = JSON.parse(payload.toString());
  } catch (error) {
    throw new ProtocolError(`HELLO is not JSON: ${messageOf(error)}`);
  }
  const hello = object(parsed, "HELLO");
  const error = hello.error ? object(hello.error, "error in HELLO") : undefined;
  return {
    maxMessageBytes: count(hello, "max_message_bytes", defaultLimits.maxMessageBytes),
    window: count(hello, "window", defaultLimits.window),
    maxCalls: count(hello, "max_calls", defaultLimits.maxCalls),
    token: text(hello.token),
    features: Array.isArray(hello.features) ? hello.features : [],
    error: error && new RpcError(count(error, "code", Code.Unknown), text(error.message)),
  };
}
