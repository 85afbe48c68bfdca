import type { AsyncResource } from "node:async_hooks";
import type { CallContext } from "../context.js";
import { Code, passedOn, RpcError } from "../error.js";
import { noBytes, type Call } from "../rpc.js";
import { endingError, finished, Scope } from "../scope.js";
import { decodeResult } from "../wire/fields.js";
import { Joiner, Flag, Kind } from "../wire/frame.js";
import { Inbox, Outbox } from "./flow.js";
import { sizeError, type Link } from "./link.js";

/** A call that this side made, from its CALL frame on. */
export class Outgoing {
  /** Settles when the last reply has been handed over, or the call has failed. */
  readonly done: Promise<void>;
  /** The async context that the call was made in, for calls back. */
  resource: AsyncResource | undefined;
  readonly #link: Link;
  readonly #id: number;
  readonly #ctx: CallContext;
  readonly #call: Call;
  readonly #onClose: (id: number) => void;
  #resolve!: (value: void | Promise<void>) => void;
  #reject!: (error: RpcError) => void;
  #unwatch: (() => void) | undefined;
  /** True until the call is over on the wire. Replies of a stream may still wait after that. */
  #open = true;
  #children: Scope | undefined;
  readonly #data = new Joiner();
  #result: Joiner | undefined;
  #reply: Uint8Array | undefined;
  #error: RpcError | undefined;
  #inbox: Inbox | undefined;
  #outbox: Outbox | undefined;

  constructor(link: Link, id: number, ctx: CallContext, call: Call, onClose: (id: number) => void) {
    this.#link = link;
    this.#id = id;
    this.#ctx = ctx;
    this.#call = call;
    this.#onClose = onClose;
    this.done = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
  }

  /** Ends when this call does. Calls that name it as their parent listen to it. */
  get children(): Scope {
    return (this.#children ??= new Scope());
  }

  start(fields: Uint8Array, alone: boolean): void {
    const { method, request, requests } = this.#call;
    const { writer } = this.#link;
    const streams = (method.clientStreams ? Flag.ClientStreams : 0) | (method.serverStreams ? Flag.ServerStreams : 0);
    this.#unwatch = this.#ctx.watch((ending) => {
      this.#cancel(endingError(ending));
    });
    if (method.serverStreams) void this.#deliver((this.#inbox = new Inbox(this.#link, this.#id, () => this.#ctx.ending)));
    writer.frame(Kind.Call, streams | (this.#ctx.state.scope ? Flag.Nested : 0) | (alone ? Flag.Alone : 0), this.#id, fields);
    if (method.clientStreams) void this.#send((this.#outbox = new Outbox(this.#link, this.#id)), requests);
    else void writer.message(this.#id, request ?? noBytes);
    writer.flush();
  }

  onFrame(kind: number, flags: number, payload: Buffer): void {
    if (kind === Kind.Data) this.#onData(flags, payload);
    else if (kind === Kind.Credit) this.#outbox?.grant(payload.readUInt32LE());
    else if (kind === Kind.Result) this.#onResult(flags, payload);
  }

  /** Ends the call from the peer's side. Replies of a stream that have come are delivered first. */
  finish(error: RpcError | undefined): void {
    this.#close();
    this.#error = error;
    if (this.#inbox) {
      this.#inbox.end();
      return;
    }
    this.#unwatch?.();
    try {
      if (error) this.#reject(error);
      else if (this.#reply) this.#resolve(this.#call.reply(this.#reply));
      else this.#reject(new RpcError(Code.Internal, "the peer reported success without a reply"));
    } catch (thrown) {
      this.#reject(passedOn(thrown));
    }
  }

  #onData(flags: number, payload: Buffer): void {
    const error =
      (this.#reply && new RpcError(Code.Internal, "the peer sent a second reply")) ??
      (this.#data.open ? undefined : this.#inbox?.admit()) ??
      sizeError(this.#link, "reply", this.#data.size + payload.length, !(flags & Flag.More));
    if (error) {
      this.#cancel(error);
      return;
    }
    const message = this.#data.add(flags, payload);
    if (message && this.#inbox) this.#inbox.push(message);
    else this.#reply = message;
  }

  #onResult(flags: number, payload: Buffer): void {
    let error: RpcError | undefined;
    if (payload.length > 0 || flags & Flag.More || this.#result) {
      const whole = (this.#result ??= new Joiner()).addControl(flags, payload);
      if (!whole) return;
      const result = decodeResult(whole);
      const { collected, scope } = this.#ctx.state;
      for (const concern of result.concerns) (collected ?? scope?.concerns)?.push(concern);
      error = result.error;
    }
    if (this.#data.open) error ??= new RpcError(Code.Internal, "the peer reported success in the middle of a reply");
    this.finish(error);
  }

  async #send(outbox: Outbox, requests: Call["requests"]): Promise<void> {
    try {
      for await (const request of requests ?? []) await outbox.send(request);
      if (!this.#open) return;
      const { ending } = this.#ctx; // The source may have stopped because of it.
      if (ending) throw endingError(ending);
      this.#link.writer.frame(Kind.End, 0, this.#id);
      this.#link.writer.flush();
    } catch (error) {
      if (this.#open) this.#cancel(passedOn(error));
    }
  }

  async #deliver(inbox: Inbox): Promise<void> {
    try {
      for await (const reply of inbox) await this.#call.reply(reply);
      this.#unwatch?.();
      if (this.#error) this.#reject(this.#error);
      else this.#resolve();
    } catch (error) {
      this.#cancel(passedOn(error));
    }
  }

  /** Ends the call from this side, at once. */
  #cancel(error: RpcError): void {
    if (this.#open) {
      this.#close();
      this.#link.answer(Kind.Cancel, this.#id);
    }
    this.#inbox?.abort(error);
    this.#unwatch?.();
    this.#reject(error);
  }

  #close(): void {
    this.#open = false;
    this.#onClose(this.#id);
    this.#link.writer.drop(this.#id);
    this.#outbox?.abort(endingError(finished));
    this.#children?.end(finished);
  }
}
