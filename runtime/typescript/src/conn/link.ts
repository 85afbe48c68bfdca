import { Code, RpcError } from "../error.js";
import type { Limits } from "../wire/hello.js";
import type { FrameWriter } from "../wire/writer.js";

/** What the calls of a connection share. */
export interface Link {
  readonly writer: FrameWriter;
  readonly maxMessageBytes: number;
  readonly own: Limits;
  readonly peer: Limits;
  /** Reports whether both sides have listed a feature. */
  uses(feature: string): boolean;
  /** Writes a frame that the peer caused, unless the peer has left too much unread. */
  answer(kind: number, id: number, payload?: Uint8Array): void;
}

/** Returns the error for a message past the limit, if it is. A message that is still arriving is not whole. */
export function sizeError(link: Link, what: string, size: number, whole = true): RpcError | undefined {
  if (size <= link.maxMessageBytes) return undefined;
  const message = `the ${what} has ${whole ? "" : "at least "}${size} bytes, and max_message_bytes is ${link.maxMessageBytes}`;
  return new RpcError(Code.ResourceExhausted, message);
}
