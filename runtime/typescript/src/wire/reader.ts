import { headerSize, magic, maxPayload, ProtocolError, readNumber, version } from "./frame.js";

/** Takes a frame. The payload is good only until it returns. */
export type FrameListener = (kind: number, flags: number, id: number, payload: Buffer) => void;

const empty = Buffer.alloc(0);

/** Cuts a byte stream into frames, however its reads fall. */
export class FrameReader {
  readonly #onFrame: FrameListener;
  readonly #onStray: ((bytes: Buffer) => void) | undefined;
  /** How many bytes of the magic and the version have been seen. */
  #greeted = 0;
  readonly #partial = Buffer.allocUnsafeSlow(headerSize + maxPayload);
  #held = 0;

  /** Without onStray, bytes before the magic are an error. */
  constructor(onFrame: FrameListener, onStray?: (bytes: Buffer) => void) {
    this.#onFrame = onFrame;
    this.#onStray = onStray;
  }

  get insideFrame(): boolean {
    return this.#held > 0;
  }

  /** Reads a chunk, which it does not keep. It throws a ProtocolError if the framing is broken. */
  push(chunk: Buffer): void {
    let at = this.#greeted > magic.length ? 0 : this.#greet(chunk);
    while (at < chunk.length) {
      const left = chunk.length - at;
      if (this.#held === 0 && left >= headerSize && left >= frameSize(chunk, at)) at = this.#deliver(chunk, at);
      else at = this.#hold(chunk, at);
    }
  }

  #greet(chunk: Buffer): number {
    const stray: number[] = [];
    let at = 0;
    for (; at < chunk.length && this.#greeted <= magic.length; at++) {
      const byte = chunk.readUInt8(at);
      if (this.#greeted === magic.length) {
        if (byte !== version) throw new ProtocolError(`the peer speaks protocol version ${byte}, and this side ${version}`);
      } else if (byte !== magic[this.#greeted]) {
        if (!this.#onStray) throw new ProtocolError("the peer does not speak the pluginart protocol");
        stray.push(...magic.subarray(0, this.#greeted));
        this.#greeted = 0;
        if (byte !== magic[0]) {
          stray.push(byte);
          continue;
        }
      }
      this.#greeted++;
    }
    if (stray.length > 0) this.#onStray?.(Buffer.from(stray));
    return at;
  }

  #hold(chunk: Buffer, at: number): number {
    const wanted = this.#held < headerSize ? headerSize : frameSize(this.#partial, 0);
    const copied = chunk.copy(this.#partial, this.#held, at, at + wanted - this.#held);
    this.#held += copied;
    if (this.#held >= headerSize && this.#held === frameSize(this.#partial, 0)) {
      this.#held = 0;
      this.#deliver(this.#partial, 0);
    }
    return at + copied;
  }

  #deliver(buffer: Buffer, at: number): number {
    const start = at + headerSize;
    const end = start + buffer.readUInt32LE(at);
    const id = readNumber(buffer, at + 8);
    if (id > Number.MAX_SAFE_INTEGER) throw new ProtocolError("a frame's id is not below 2^53");
    this.#onFrame(buffer.readUInt8(at + 4), buffer.readUInt8(at + 5), id, end > start ? buffer.subarray(start, end) : empty);
    return end;
  }
}

function frameSize(buffer: Buffer, at: number): number {
  const length = buffer.readUInt32LE(at);
  if (length > maxPayload) throw new ProtocolError(`a frame claims ${length} bytes, and the limit is ${maxPayload}`);
  return headerSize + length;
}
