import { AsyncResource } from "node:async_hooks";
import { contextOf, type CallContext, type Context } from "../context.js";
import { Code, refusal, RpcError } from "../error.js";
import { builtin, builtinCall, wireName, type Call, type Config, type Conn, type Contract } from "../rpc.js";
import { encodeCall } from "../wire/fields.js";
import { Kind } from "../wire/frame.js";
import { Gate } from "./gate.js";
import { sizeError, type Link } from "./link.js";
import { Outgoing } from "./outgoing.js";

const maxOpenRequestBytes = 128 << 20;
const maxContracts = 256;
const maxTokens = 4096;
/** The callee is asked to keep a configuration a little longer than its token is trusted. */
const trustMs = 300_000;
const lifetimeMs = 360_000;

interface Token {
  readonly value: bigint;
  trustedUntil: number;
}

/** The half of a connection that makes calls. */
export class Caller implements Conn {
  readonly calls = new Map<number, Outgoing>();
  /** Set when the peer takes only nested calls, or with `closed` none at all. */
  refusing: string | undefined;
  nextId: number;
  #closed = false;
  readonly #link: Link;
  readonly #gate: Gate;
  readonly #keepsAsyncContext: boolean;
  readonly #contracts = new Map<string, number>();
  readonly #tokens = new Map<string, Token>();
  #lastToken = 0n;
  readonly #forget = (id: number): void => void this.calls.delete(id);

  constructor(link: Link, firstId: number, keepsAsyncContext: boolean) {
    this.#link = link;
    this.nextId = firstId;
    this.#keepsAsyncContext = keepsAsyncContext;
    this.#gate = new Gate(link.peer.maxCalls, maxOpenRequestBytes);
  }

  invoke(ctx: Context, call: Call): Promise<void> {
    return call.config ? this.#invokeConfigured(contextOf(ctx), call, call.config) : this.#admit(contextOf(ctx), call, 0n, 0);
  }

  close(reason: string): void {
    this.#closed = true;
    this.refusing = reason;
    for (const call of this.calls.values()) call.finish(new RpcError(Code.Unavailable, reason));
  }

  async #invokeConfigured(ctx: CallContext, call: Call, config: Config): Promise<void> {
    const { service, clientStreams } = call.method;
    const token = this.#token(`${JSON.stringify(call.plugin ?? "")}${service.name}/${config.key}`);
    for (let attempt = 1; ; attempt++) {
      const started = performance.now();
      if (clientStreams || token.trustedUntil <= started) {
        const prepare = { ...builtinCall(service, builtin.configure, config.bytes), plugin: call.plugin };
        await this.#admit(ctx, prepare, token.value, lifetimeMs);
      }
      token.trustedUntil = started + trustMs;
      try {
        await this.#admit(ctx, call, token.value, 0);
        return;
      } catch (error) {
        if (!(error instanceof RpcError && error.code === Code.ConfigExpired && error.notStarted)) throw error;
        token.trustedUntil = 0;
        if (clientStreams || attempt === 3) throw error;
      }
    }
  }

  #token(key: string): Token {
    const token = this.#tokens.get(key) ?? { value: ++this.#lastToken, trustedUntil: 0 };
    this.#tokens.delete(key);
    this.#tokens.set(key, token);
    for (const oldest of this.#tokens.keys()) {
      if (this.#tokens.size <= maxTokens) break;
      this.#tokens.delete(oldest);
    }
    return token;
  }

  async #admit(ctx: CallContext, call: Call, token: bigint, lifetime: number): Promise<void> {
    const bytes = call.request?.length ?? 0;
    const tooLarge = sizeError(this.#link, "request", bytes);
    if (tooLarge) throw refusal(tooLarge.code, tooLarge.message);
    this.#checkOpen(ctx);
    if (ctx.state.scope) return this.#open(ctx, call, token, lifetime);
    const waiting = this.#gate.enter(ctx, bytes);
    if (waiting) await waiting;
    try {
      if (waiting) this.#checkOpen(ctx);
      await this.#open(ctx, call, token, lifetime);
    } finally {
      this.#gate.leave(bytes);
    }
  }

  #checkOpen(ctx: CallContext): void {
    const { ending } = ctx;
    if (ending) throw refusal(ending.code, ending.message);
    if (this.refusing !== undefined && (this.#closed || !ctx.state.scope)) throw refusal(Code.Unavailable, this.refusing);
  }

  #open(ctx: CallContext, call: Call, config: bigint, lifetimeMs: number): Promise<void> {
    const { scope, expires, metadata } = ctx.state;
    const fields = encodeCall({
      method: wireName(call.method),
      plugin: call.plugin ?? "",
      parent: scope?.owner === this.#link ? scope.id : 0,
      timeoutMicros: expires === Infinity ? 0 : Math.max(1, Math.ceil((expires - performance.now()) * 1000)),
      metadata: metadata.size > 0 ? metadata : undefined,
      config,
      contract: this.#announce(call.method.service.contract),
      lifetimeMs,
    });
    const outgoing = new Outgoing(this.#link, this.nextId, ctx, call, this.#forget);
    if (this.#keepsAsyncContext) outgoing.resource = new AsyncResource("pluginart.Call");
    this.calls.set(this.nextId, outgoing);
    this.nextId += 2;
    outgoing.start(fields, this.calls.size === 1);
    return outgoing.done;
  }

  /** Returns the id of a contract, and sends the contract first if it is new. */
  #announce({ hash, descriptor }: Contract): number {
    let id = hash ? this.#contracts.get(hash) : 0;
    if (id === undefined) {
      id = this.#contracts.size + 1;
      if (id > maxContracts) throw refusal(Code.ResourceExhausted, `a connection holds at most ${maxContracts} contracts`);
      this.#contracts.set(hash, id);
      this.#link.writer.frame(Kind.Contract, 0, id, Buffer.from(JSON.stringify({ hash, descriptor })));
    }
    return id;
  }
}
