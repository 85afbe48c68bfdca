export const magic = Buffer.from("\x89PLUGART", "latin1");
export const version = 1;
export const headerSize = 16;
export const maxPayload = 65536;
/** The limit of a joined HELLO, RESULT or CONTRACT. */
export const maxJoined = 16 << 20;

export const Kind = {
  Hello: 1,
  Call: 2,
  Data: 3,
  End: 4,
  Result: 5,
  Cancel: 6,
  Credit: 7,
  Ping: 8,
  Pong: 9,
  Goodbye: 10,
  Abort: 11,
  Contract: 12,
  Keep: 13,
} as const;

export const Flag = { More: 0x01, ClientStreams: 0x02, ServerStreams: 0x04, Nested: 0x08, Alone: 0x10, Outlives: 0x20, Skippable: 0x80 } as const;

/** Broken framing, which ends the connection. */
export class ProtocolError extends Error {}

export function writeNumber(buffer: Buffer, value: number, offset: number): void {
  buffer.writeUInt32LE(value >>> 0, offset);
  buffer.writeUInt32LE(Math.floor(value / 2 ** 32), offset + 4);
}

/** Reads 8 bytes. A value of 2^53 or more comes out rounded. */
export function readNumber(buffer: Buffer, offset: number): number {
  return buffer.readUInt32LE(offset) + buffer.readUInt32LE(offset + 4) * 2 ** 32;
}

export function encodeFrame(kind: number, flags: number, id: number, payload?: Uint8Array): Buffer {
  const length = payload?.length ?? 0;
  const frame = Buffer.allocUnsafe(headerSize + length);
  frame.writeUInt32LE(length, 0);
  frame.writeUInt32LE(kind | (flags << 8), 4);
  writeNumber(frame, id, 8);
  if (payload) frame.set(payload, headerSize);
  return frame;
}

/** Joins a payload that comes in several frames. It allocates only for bytes that have arrived. */
export class Joiner {
  size = 0;
  /** True between the first frame of a payload and its last. */
  open = false;
  #parts: Buffer[] = [];

  /** Copies a frame's payload, and returns the whole if this was the last part. */
  add(flags: number, payload: Buffer): Buffer | undefined {
    const more = (flags & Flag.More) !== 0;
    if (!more && !this.open) return Buffer.from(payload);
    this.open = more;
    this.size += payload.length;
    if (payload.length > 0) this.#parts.push(more ? Buffer.from(payload) : payload);
    if (more) return undefined;
    const whole = Buffer.concat(this.#parts, this.size);
    this.#parts = [];
    this.size = 0;
    return whole;
  }

  /** Like add, for the payloads whose limit is a matter of framing. */
  addControl(flags: number, payload: Buffer): Buffer | undefined {
    if (this.size + payload.length > maxJoined) throw new ProtocolError(`a joined payload is past ${maxJoined} bytes`);
    return this.add(flags, payload);
  }
}
