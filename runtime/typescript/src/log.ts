import { messageOf, RpcError, stackOf } from "./error.js";
import { isRecord } from "./options.js";

/** Named values that go with a log record. */
export type Attributes = Readonly<Record<string, unknown>>;

/** Writes structured records to standard error, from where the host takes them into its own log. */
export interface Logger {
  debug(message: string, attributes?: Attributes): void;
  info(message: string, attributes?: Attributes): void;
  warn(message: string, attributes?: Attributes): void;
  error(message: string, attributes?: Attributes): void;
  /** Returns a logger that adds the attributes to every record. */
  with(attributes: Attributes): Logger;
}

/** Returns what was thrown as a log shows it: with its causes and their stacks. */
export function describe(error: unknown): string {
  const title = error instanceof RpcError ? error.toString().slice(0, -error.message.length || undefined) : error instanceof Error ? `${error.name}: ` : "";
  return title + messageOf(error) + stackOf(error);
}

function plain(_key: string, value: unknown): unknown {
  if (typeof value === "bigint") return value.toString();
  if (value instanceof Map || value instanceof Set) return [...value];
  return value instanceof Error ? describe(value) : value;
}

function toJSON(value: unknown): string {
  try {
    return JSON.stringify(value ?? null, plain) || "null";
  } catch (error) {
    return JSON.stringify(`cannot be logged: ${messageOf(error)}`);
  }
}

const ownKeys = new Set(["time", "level", "msg"]);

/** Keeps an error, or another value, that stands in the place of the attributes, as it would for `console`. */
function named(attributes: unknown): Attributes | undefined {
  if (attributes === undefined || isRecord(attributes)) return attributes;
  return { [attributes instanceof Error ? "error" : "value"]: attributes };
}

function logger(shared: Attributes): Logger {
  const writer = (level: string) => (message: string, attributes?: Attributes) => {
    let line = `{"time":"${new Date().toISOString()}","level":"${level}","msg":${toJSON(message)}`;
    for (const [key, value] of Object.entries({ ...shared, ...named(attributes) })) {
      line += `,${JSON.stringify(ownKeys.has(key) ? `${key}_` : key)}:${toJSON(value)}`;
    }
    process.stderr.write(`${line}}\n`);
  };
  return {
    debug: writer("DEBUG"),
    info: writer("INFO"),
    warn: writer("WARN"),
    error: writer("ERROR"),
    with: (attributes) => logger({ ...shared, ...named(attributes) }),
  };
}

/** The plugin's log. */
export const log: Logger = logger({});
