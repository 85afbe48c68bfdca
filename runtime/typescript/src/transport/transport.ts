import type { Readable, Writable } from "node:stream";
import { within } from "../scope.js";

/** How long a closing transport tries to write what is left. */
export const lingerMs = 1000;

export interface TransportEvents {
  /** Takes a chunk that is good only until it returns. */
  data(chunk: Buffer): void;
  drain(): void;
  end(cause?: Error): void;
}

/** A byte stream as a connection uses it. */
export interface Transport {
  start(events: TransportEvents): void;
  /** Takes whole frames. After it returns false, the caller waits for drain. */
  write(bytes: Buffer): boolean;
  /** Writes the last bytes, if the peer takes them soon, and closes. */
  close(last: Buffer | undefined): Promise<void>;
}

/** Returns a transport over Node streams, which may be the same one. */
export function streamTransport(input: Readable, output: Writable): Transport {
  return {
    start(events) {
      const end = (cause?: unknown): void => {
        events.end(cause instanceof Error ? cause : undefined);
      };
      input.on("data", events.data.bind(events)).on("end", end).on("close", end).on("error", end);
      // What the peer wrote before it went is still to be read, so a failed write does not end the connection.
      output.on("drain", events.drain.bind(events)).on("error", () => undefined);
    },
    write: (bytes) => output.write(bytes),
    async close(last) {
      if (output.writable) await within(lingerMs, new Promise<void>((done) => output.end(last, done)));
      output.destroy();
      input.destroy();
    },
  };
}
