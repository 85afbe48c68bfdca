import { Code, refusal, RpcError, type Detail } from "../error.js";
import { maxJoined, ProtocolError, readNumber, writeNumber } from "./frame.js";

const maxMetadata = 32 << 10;
const maxErrorText = 64 << 10;
const maxDetails = 64;
const maxDetailBytes = 1 << 20;
const fieldHeader = 5;

/** The payload of a CALL frame. A number that is absent is 0. */
export interface CallFields {
  method: string;
  plugin: string;
  parent: number;
  timeoutMicros: number;
  metadata: ReadonlyMap<string, string> | undefined;
  /** Tokens take all 64 bits. */
  config: bigint;
  contract: number;
  lifetimeMs: number;
}

/** The payload of a RESULT frame. */
export interface ResultFields {
  error: RpcError | undefined;
  concerns: readonly string[];
}

const CallTag = { Method: 1, Plugin: 2, Parent: 3, Timeout: 4, Metadata: 5, Config: 6, Contract: 7, Lifetime: 8 };
const ResultTag = { Code: 1, Message: 2, Origin: 3, Concern: 4, Detail: 5 };
const Origin = { Handler: 1, NotStarted: 2 };

class FieldWriter {
  #buffer = Buffer.allocUnsafe(128);
  size = 0;

  /** Adds a field and returns where its value goes. */
  #field(tag: number, length: number): number {
    const start = this.size + fieldHeader;
    if (start + length > this.#buffer.length) this.#buffer = Buffer.concat([this.#buffer], 2 * (start + length));
    this.#buffer[this.size] = tag;
    this.#buffer.writeUInt32LE(length, this.size + 1);
    this.size = start + length;
    return start;
  }

  text(tag: number, value: string): void {
    const at = this.#field(tag, Buffer.byteLength(value));
    this.#buffer.write(value, at);
  }

  number(tag: number, value: number | bigint): void {
    if (!value) return;
    const at = this.#field(tag, 8);
    if (typeof value === "bigint") this.#buffer.writeBigUInt64LE(value, at);
    else writeNumber(this.#buffer, Math.min(value, Number.MAX_SAFE_INTEGER), at);
  }

  pair(tag: number, key: string, value: Uint8Array): void {
    const keyLength = Buffer.byteLength(key);
    const at = this.#field(tag, 4 + keyLength + value.length);
    this.#buffer.writeUInt32LE(keyLength, at);
    this.#buffer.write(key, at + 4);
    this.#buffer.set(value, at + 4 + keyLength);
  }

  bytes(): Buffer {
    return this.#buffer.subarray(0, this.size);
  }
}

class FieldReader {
  tag = 0;
  #start = 0;
  #end = 0;

  constructor(readonly payload: Buffer) {}

  next(): boolean {
    const { payload } = this;
    if (this.#end === payload.length) return false;
    this.#start = this.#end + fieldHeader;
    if (this.#start > payload.length) throw new ProtocolError("a field's header is cut short");
    this.tag = payload.readUInt8(this.#end);
    this.#end = this.#start + payload.readUInt32LE(this.#end + 1);
    if (this.#end > payload.length) throw new ProtocolError(`field ${this.tag} is longer than its frame`);
    return true;
  }

  text(): string {
    return this.payload.toString("utf8", this.#start, this.#end);
  }

  number(): number {
    return readNumber(this.payload, this.#eightBytes());
  }

  bigint(): bigint {
    return this.payload.readBigUInt64LE(this.#eightBytes());
  }

  #eightBytes(): number {
    if (this.#end - this.#start !== 8) throw new ProtocolError(`field ${this.tag} is not a number of 8 bytes`);
    return this.#start;
  }

  pair(): [string, Buffer] {
    const key = this.#start + 4;
    const value = key > this.#end ? key : key + this.payload.readUInt32LE(this.#start);
    if (value > this.#end) throw new ProtocolError("a metadata key, or the name of a detail, is longer than its field");
    return [this.payload.toString("utf8", key, value), this.payload.subarray(value, this.#end)];
  }
}

/** Encodes a CALL. It throws an RpcError if the metadata or a name is too long. */
export function encodeCall(call: CallFields): Buffer {
  const fields = new FieldWriter();
  fields.text(CallTag.Method, call.method);
  if (call.plugin) fields.text(CallTag.Plugin, call.plugin);
  if (fields.size > maxMetadata / 2) throw refusal(Code.InvalidArgument, "the name of the plugin or method is too long");
  fields.number(CallTag.Parent, call.parent);
  fields.number(CallTag.Timeout, call.timeoutMicros);
  const before = fields.size;
  for (const [key, value] of call.metadata ?? []) fields.pair(CallTag.Metadata, key, Buffer.from(value));
  if (fields.size - before > maxMetadata) {
    throw refusal(Code.ResourceExhausted, `the metadata has ${fields.size - before} bytes, and the limit is ${maxMetadata}`);
  }
  fields.number(CallTag.Config, call.config);
  fields.number(CallTag.Contract, call.contract);
  fields.number(CallTag.Lifetime, call.lifetimeMs);
  return fields.bytes();
}

export function decodeCall(payload: Buffer): CallFields {
  const call: CallFields = {
    method: "",
    plugin: "",
    parent: 0,
    timeoutMicros: 0,
    metadata: undefined,
    config: 0n,
    contract: 0,
    lifetimeMs: 0,
  };
  let metadata: Map<string, string> | undefined;
  for (const field = new FieldReader(payload); field.next(); ) {
    if (field.tag === CallTag.Method) call.method = field.text();
    else if (field.tag === CallTag.Plugin) call.plugin = field.text();
    else if (field.tag === CallTag.Parent) call.parent = field.number();
    else if (field.tag === CallTag.Timeout) call.timeoutMicros = field.number();
    else if (field.tag === CallTag.Metadata) call.metadata = (metadata ??= new Map()).set(...entryOf(field.pair()));
    else if (field.tag === CallTag.Config) call.config = field.bigint();
    else if (field.tag === CallTag.Contract) call.contract = field.number();
    else if (field.tag === CallTag.Lifetime) call.lifetimeMs = field.number();
  }
  return call;
}

/** Cuts text to a count of bytes, between two characters. */
export function cutText(text: string, limit = maxErrorText): string {
  if (Buffer.byteLength(text) <= limit) return text;
  const buffer = Buffer.allocUnsafe(limit);
  return buffer.toString("utf8", 0, buffer.write(text));
}

/** Encodes a RESULT. Concerns that do not fit in one are replaced by a last one that counts them. */
export function encodeResult({ error, concerns }: ResultFields, withDetails = false): Buffer | undefined {
  if (!error && concerns.length === 0) return undefined;
  const fields = new FieldWriter();
  if (error) {
    fields.number(ResultTag.Code, Number.isSafeInteger(error.code) && error.code > 0 ? error.code : Code.Unknown);
    const details = withDetails ? withinLimits(error.details) : [];
    const dropped = withDetails ? error.details.length - details.length : 0;
    const note = dropped ? `; ${dropped} details were dropped: they are past the limit of ${maxDetails} details or ${maxDetailBytes} bytes` : "";
    fields.text(ResultTag.Message, cutText(error.message + note));
    fields.number(ResultTag.Origin, error.fromHandler ? Origin.Handler : error.notStarted ? Origin.NotStarted : 0);
    for (const { table, message } of details) fields.pair(ResultTag.Detail, table, message);
  }
  for (const [i, concern] of concerns.entries()) {
    const fits = fields.size + Buffer.byteLength(concern) < maxJoined - 128;
    fields.text(ResultTag.Concern, fits ? concern : `${concerns.length - i} more concerns did not fit in the reply`);
    if (!fits) break;
  }
  return fields.bytes();
}

export function decodeResult(payload: Buffer): ResultFields {
  let [code, message, origin] = [0, "", 0];
  const concerns: string[] = [];
  const details: Detail[] = [];
  for (const field = new FieldReader(payload); field.next(); ) {
    if (field.tag === ResultTag.Code) code = field.number();
    else if (field.tag === ResultTag.Message) message = field.text();
    else if (field.tag === ResultTag.Origin) origin = field.number();
    else if (field.tag === ResultTag.Concern) concerns.push(field.text());
    else if (field.tag === ResultTag.Detail) details.push(detailOf(field.pair()));
  }
  if (code === Code.OK) return { error: undefined, concerns };
  const options = { fromHandler: origin === Origin.Handler, notStarted: origin === Origin.NotStarted, details: withinLimits(details) };
  return { error: new RpcError(code, message, options), concerns };
}

function entryOf([key, value]: [string, Buffer]): [string, string] {
  return [key, value.toString()];
}

function detailOf([table, message]: [string, Buffer]): Detail {
  return { table, message: new Uint8Array(message) }; // The payload's memory may be used again.
}

function withinLimits(details: readonly Detail[]): Detail[] {
  let [count, room] = [0, maxDetailBytes];
  return details.filter(({ table, message }) => {
    const size = Buffer.byteLength(table) + message.length;
    if (count === maxDetails || size > room) return false;
    [count, room] = [count + 1, room - size];
    return true;
  });
}
