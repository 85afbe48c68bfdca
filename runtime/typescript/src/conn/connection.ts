import { timingSafeEqual } from "node:crypto";
import type { Context } from "../context.js";
import { Code, messageOf, refusal, RpcError, stackOf } from "../error.js";
import type { Call, Conn } from "../rpc.js";
import type { Transport } from "../transport/transport.js";
import { cutText } from "../wire/fields.js";
import { Flag, Joiner, Kind, magic, ProtocolError, version } from "../wire/frame.js";
import { decodeHello, defaultLimits, encodeHello, encodeRefusal, type Hello, type Limits } from "../wire/hello.js";
import { FrameReader } from "../wire/reader.js";
import { FrameWriter } from "../wire/writer.js";
import { Callee, type Served } from "./callee.js";
import { Caller } from "./caller.js";
import type { Link } from "./link.js";

const maxUnreadBytes = 32 << 20;
const features = { host: ["control", "details", "outlive"], plugin: ["details", "outlive", "settle"] };

export interface ConnectionOptions extends Served {
  readonly side: "host" | "plugin";
  /** If absent, a host states the default and a plugin repeats its host's. */
  readonly maxMessageBytes?: number | undefined;
  readonly version?: string | undefined;
  /** The secret that a plugin wants from its host. */
  readonly token?: string | undefined;
  /** Takes what the peer writes before the magic. */
  readonly onStray?: ((bytes: Buffer) => void) | undefined;
  readonly onGoodbye?: (() => void) | undefined;
}

function deferred<T>(): { promise: Promise<T>; resolve: (value: T) => void } {
  let resolve!: (value: T) => void;
  return { promise: new Promise<T>((r) => (resolve = r)), resolve };
}

function sameSecret(a: string, b: string): boolean {
  const [x, y] = [Buffer.from(a), Buffer.from(b)];
  return x.length === y.length && timingSafeEqual(x, y);
}

/** One end of a connection: the handshake, the frames that belong to no call, and the ending. */
export class Connection implements Conn, Link {
  readonly writer: FrameWriter;
  own: Limits;
  peer = defaultLimits;
  maxMessageBytes = defaultLimits.maxMessageBytes;
  /** Why the connection ended, once it has. */
  error: RpcError | undefined;
  /** True if the connection ended because one side broke the protocol or refused the other. */
  broken = false;
  readonly #options: ConnectionOptions;
  readonly #transport: Transport;
  readonly #reader: FrameReader;
  readonly #hello = new Joiner();
  readonly #ready = deferred<boolean>();
  readonly #ended = deferred<RpcError>();
  #halves: { caller: Caller; callee: Callee } | undefined;
  #peerFeatures: readonly unknown[] = [];
  #lastPeerId = 0;
  #peerLeaves = false;
  #keepers = 0;
  #closing: Promise<void> | undefined;

  constructor(transport: Transport, options: ConnectionOptions) {
    this.#options = options;
    this.#transport = transport;
    this.own = { ...defaultLimits, maxMessageBytes: options.maxMessageBytes ?? defaultLimits.maxMessageBytes };
    this.writer = new FrameWriter((bytes) => this.error !== undefined || transport.write(bytes));
    this.#reader = new FrameReader(this.#onFrame.bind(this), options.onStray);
    transport.start({ data: this.#onData.bind(this), drain: this.writer.resume.bind(this.writer), end: this.#onEnd.bind(this) });
    if (options.side === "host") this.#greet(this.#ownHello());
  }

  /** Resolves to true after the handshake, or to false if the connection ends first. */
  get ready(): Promise<boolean> {
    return this.#ready.promise;
  }

  /** Resolves to the reason when the connection ends. */
  get ended(): Promise<RpcError> {
    return this.#ended.promise;
  }

  /** True once the peer has said goodbye, or the connection has ended. */
  get leaving(): boolean {
    return this.#peerLeaves || this.error !== undefined;
  }

  invoke(ctx: Context, call: Call): Promise<void> {
    if (this.#halves) return this.#halves.caller.invoke(ctx, call);
    return Promise.reject(refusal(Code.Unavailable, this.error?.message ?? "the handshake is not over"));
  }

  uses(feature: string): boolean {
    return this.#peerFeatures.includes(feature) && features[this.#options.side].includes(feature);
  }

  answer(kind: number, id: number, payload?: Uint8Array): void {
    if (this.writer.queued > maxUnreadBytes) this.#abort(`more than ${maxUnreadBytes} bytes of frames were left unread`);
    if (this.error) return;
    this.writer.frame(kind, 0, id, payload);
    this.writer.flush();
  }

  /** Asks not to be stopped when idle, until the function that it returns is called. */
  keep(): () => void {
    let released = false;
    if (this.#keepers++ === 0) this.answer(Kind.Keep, 1);
    return () => {
      if (!released && --this.#keepers === 0) this.answer(Kind.Keep, 0);
      released = true;
    };
  }

  /** Tells the peer to open no more calls. */
  goodbye(reason: string): void {
    if (!this.#halves) return;
    this.answer(Kind.Goodbye, 0, Buffer.from(reason));
    this.#windDown(reason);
  }

  /** Resolves when no handler is running. */
  async idle(): Promise<void> {
    await this.#halves?.callee.idle();
  }

  /** Releases the configurations that the peer prepared. */
  async releaseConfigs(): Promise<void> {
    await this.#halves?.callee.configs.close();
  }

  /** Fails the open calls, and resolves when what was queued has been written and the transport is closed. */
  async close(reason = "the connection is closed"): Promise<void> {
    this.#end(new RpcError(Code.Unavailable, reason));
    await this.#closing;
  }

  /** Whoever said goodbye, it is calls to the plugin that stop: a host serves its plugin to the end. */
  #windDown(reason: string): void {
    const half = this.#options.side === "host" ? this.#halves?.caller : this.#halves?.callee;
    if (half) half.refusing ??= reason;
  }

  #ownHello(): Buffer {
    const services = this.#options.services.map((service) => service.info);
    return encodeHello(services, this.own, features[this.#options.side], this.#options.version);
  }

  #greet(hello: Buffer): void {
    this.writer.raw(Buffer.concat([magic, Buffer.of(version)]));
    this.writer.frame(Kind.Hello, 0, 0, hello);
    this.writer.flush();
  }

  #onHello(hello: Hello): void {
    const { side, token, maxMessageBytes, services } = this.#options;
    const stranger = token !== undefined && !sameSecret(token, hello.token);
    const error = stranger ? new RpcError(Code.Unauthenticated, "the token is wrong") : hello.error;
    if (error) {
      if (stranger) this.#greet(encodeRefusal(error));
      this.broken = true;
      this.#end(error);
      return;
    }
    if (side === "plugin") this.own = { ...this.own, maxMessageBytes: maxMessageBytes ?? hello.maxMessageBytes };
    this.peer = hello;
    this.#peerFeatures = hello.features;
    this.maxMessageBytes = Math.min(this.own.maxMessageBytes, hello.maxMessageBytes);
    const caller = new Caller(this, side === "host" ? 1 : 2, side === "host" && services.length > 0);
    this.#halves = { caller, callee: new Callee(this, this.#options, caller.calls, this) };
    if (side === "plugin") this.#greet(this.#ownHello());
    this.#ready.resolve(true);
  }

  #onData(chunk: Buffer): void {
    if (this.error) return;
    try {
      this.#reader.push(chunk);
    } catch (error) {
      this.#abort(messageOf(error) + (error instanceof ProtocolError ? "" : stackOf(error)));
    }
  }

  #onFrame(kind: number, flags: number, id: number, payload: Buffer): void {
    if (this.error) return;
    if (kind < Kind.Hello || kind > Kind.Keep) {
      if (!(flags & Flag.Skippable)) throw new ProtocolError(`frame kind ${kind} is unknown`);
    } else if (kind === Kind.Abort) {
      this.broken = true;
      this.#end(new RpcError(Code.Unavailable, `the peer ended the connection: ${payload.toString()}`));
    } else if (!this.#halves) {
      if (kind !== Kind.Hello) throw new ProtocolError(`frame kind ${kind} came before HELLO`);
      const whole = this.#hello.addControl(flags, payload);
      if (whole) this.#onHello(decodeHello(whole));
    } else if (kind >= Kind.Call && kind <= Kind.Credit) {
      this.#onCallFrame(this.#halves, kind, flags, id, payload);
    } else if (kind === Kind.Ping) {
      this.answer(Kind.Pong, id);
    } else if (kind === Kind.Goodbye) {
      this.#windDown(payload.toString() || "the connection is closing");
      this.#peerLeaves = true;
      this.#options.onGoodbye?.();
    } else if (kind === Kind.Hello) {
      throw new ProtocolError("a second HELLO came");
    }
  }

  #onCallFrame({ caller, callee }: { caller: Caller; callee: Callee }, kind: number, flags: number, id: number, payload: Buffer): void {
    const mine = id % 2 === caller.nextId % 2;
    if (kind === Kind.Call) {
      if (mine || id <= this.#lastPeerId) throw new ProtocolError(`call id ${id} is out of order`);
      this.#lastPeerId = id;
      callee.onCall(flags, id, payload);
      return;
    }
    if (id === 0 || (mine ? id >= caller.nextId : id > this.#lastPeerId)) throw new ProtocolError(`call ${id} was never opened`);
    if (kind === Kind.Credit && payload.length !== 4) throw new ProtocolError("CREDIT does not have 4 bytes");
    (mine ? caller : callee).calls.get(id)?.onFrame(kind, flags, payload);
  }

  #onEnd(cause?: Error): void {
    const where = this.#reader.insideFrame ? " inside a frame" : "";
    this.#end(new RpcError(Code.Unavailable, `the connection ended${where}${cause ? `: ${cause.message}` : ""}`, { cause }));
  }

  #abort(reason: string): void {
    if (this.error) return;
    // A host takes nothing but a HELLO for the first frame.
    if (!this.#halves && this.#options.side === "plugin") this.#greet(encodeRefusal(new RpcError(Code.FailedPrecondition, cutText(reason))));
    else this.writer.frame(Kind.Abort, 0, 0, Buffer.from(cutText(reason)));
    this.broken = true;
    this.#end(new RpcError(Code.Unavailable, `protocol error: ${reason}`));
  }

  #end(error: RpcError): void {
    if (this.error) return;
    this.error = error;
    this.#closing = this.#transport.close(this.writer.take());
    this.#halves?.caller.close(error.message);
    this.#halves?.callee.close(error);
    this.#ready.resolve(false);
    this.#ended.resolve(error);
  }
}
