import type { Readable } from "node:stream";

const maxLineLength = 1 << 20;

/** A line of the log of a host and its plugins. */
export interface LogRecord {
  /** "DEBUG", "INFO", "WARN" or "ERROR". */
  readonly level: string;
  readonly message: string;
  /** The record's other keys; `plugin` names the plugin that it is about. */
  readonly attributes: Readonly<Record<string, unknown>>;
}

/** Reads a line of the JSON log. Any other line is the program's own complaint. */
export function parseRecord(line: string): LogRecord {
  try {
    const { level, msg, ...attributes } = JSON.parse(line) as Record<string, unknown>;
    if (typeof msg === "string" && typeof level === "string") return { level, message: msg, attributes };
  } catch {
    // It is plain text.
  }
  return { level: "ERROR", message: line, attributes: {} };
}

/** Writes a record to standard error, unless it is for debugging. A plugin's text is quoted, so it cannot forge lines. */
export function printRecord({ level, message, attributes }: LogRecord): void {
  if (level.startsWith("DEBUG")) return;
  const quote = (value: unknown): string => (typeof value === "string" && /^[\w./:-]+$/.test(value) ? value : JSON.stringify(value));
  const pairs = Object.entries(attributes).filter(([key]) => key !== "time");
  console.error([level, quote(message), ...pairs.map(([key, value]) => `${quote(key)}=${quote(value)}`)].join(" "));
}

/** Hands over each line of a stream, the last one too. A very long line comes in pieces. */
export function readLines(stream: Readable, onLine: (line: string) => void): void {
  let rest = "";
  stream.setEncoding("utf8").on("data", (chunk: string) => {
    const lines = (rest + chunk).split("\n");
    rest = (lines.at(-1) ?? "").length > maxLineLength ? "" : (lines.pop() ?? "");
    for (const line of lines) if (line) onLine(line);
  });
  stream.on("end", () => rest && onLine(rest));
}
