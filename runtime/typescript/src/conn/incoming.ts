import { CallContext, emptyState } from "../context.js";
import { Code, Crash, handlerError, refusal, RpcError } from "../error.js";
import { noReply, type Call, type Method } from "../rpc.js";
import { at, canceled, endingError, expired, finished, Scope, type Ending } from "../scope.js";
import { encodeResult, type CallFields } from "../wire/fields.js";
import { Flag, Joiner, Kind } from "../wire/frame.js";
import { Inbox, Outbox } from "./flow.js";
import { sizeError, type Link } from "./link.js";
import type { Outgoing } from "./outgoing.js";

/** A request of this size is never refused for what others hold. */
const smallRequestBytes = 128 << 10;

/** What an incoming call needs of the half of the connection that serves it. */
export interface Dispatcher {
  /** What handlers reach the host through. */
  readonly origin: object;
  dispatch(incoming: Incoming, ctx: CallContext, call: Call): Promise<void>;
  /** Returns what the peer may know of an unexpected exception. */
  disclose(method: string, crash: Crash): RpcError;
  /** Counts bytes of requests as held or, if negative, as freed. It returns false if they are too many. */
  hold(bytes: number): boolean;
  /** The call is over on the wire. */
  closed(id: number): void;
  /** The call's handler has returned, or will never run. */
  returned(): void;
}

/** A call that the peer made, from its CALL frame until its handler has returned. */
export class Incoming {
  readonly #link: Link;
  readonly #dispatcher: Dispatcher;
  readonly #id: number;
  readonly #method: Method;
  readonly #parent: Outgoing | undefined;
  readonly #scope: Scope;
  #expires = Infinity;
  #stopTimer: (() => void) | undefined;
  #onParentEnd: ((ending: Ending) => void) | undefined;
  #open = true;
  #started = false;
  #answered = false;
  #held = 0;
  readonly #data = new Joiner();
  #reply: Uint8Array | undefined;
  #inbox: Inbox | undefined;
  #outbox: Outbox | undefined;

  constructor(
    link: Link,
    dispatcher: Dispatcher,
    id: number,
    method: Method,
    parent: Outgoing | undefined,
    readonly fields: CallFields,
    readonly nested: boolean,
  ) {
    this.#link = link;
    this.#dispatcher = dispatcher;
    this.#id = id;
    this.#method = method;
    this.#parent = parent;
    this.#scope = new Scope(link, id, link.uses("control") ? fields.plugin : "");
  }

  /** A call that outlives its parent has only the parent's async context. */
  start(outlives: boolean): void {
    if (this.fields.timeoutMicros > 0) {
      this.#expires = performance.now() + this.fields.timeoutMicros / 1000;
      this.#stopTimer = at(this.#expires, this.#interrupt.bind(this, expired));
    }
    if (!outlives) this.#parent?.children.listen((this.#onParentEnd = this.#interrupt.bind(this)));
    if (this.#method.serverStreams) this.#outbox = new Outbox(this.#link, this.#id);
    if (this.#method.clientStreams) {
      this.#inbox = new Inbox(this.#link, this.#id, () => this.#overdue());
      this.#begin(undefined);
    }
  }

  onFrame(kind: number, flags: number, payload: Buffer): void {
    if (kind === Kind.Data) this.#onData(flags, payload);
    else if (kind === Kind.Credit) this.#outbox?.grant(payload.readUInt32LE());
    else if (kind === Kind.Cancel) this.close(canceled);
    else if (kind === Kind.End && (this.#data.open || !this.#started)) {
      this.#fail(new RpcError(Code.Internal, "the peer ended its requests before a message was whole"));
    } else if (kind === Kind.End) this.#inbox?.end();
  }

  /** Ends the call on the wire without an answer, and tells its handler. */
  close(ending: Ending): void {
    if (!this.#open) return;
    this.#open = false;
    this.#dispatcher.closed(this.#id);
    this.#link.writer.drop(this.#id);
    this.#stopTimer?.();
    if (this.#onParentEnd) this.#parent?.children.forget(this.#onParentEnd);
    this.#inbox?.abort(endingError(ending));
    this.#outbox?.abort(endingError(ending));
    this.#scope.end(ending);
    if (!this.#started) this.#release();
  }

  /** Synchronous code holds up the timer that ends the call. */
  #overdue(): Ending | undefined {
    return this.#expires <= performance.now() ? expired : undefined;
  }

  #interrupt(ending: Ending): void {
    this.#fail(endingError(ending));
  }

  #fail(error: RpcError): void {
    this.#finish(this.#started ? error : refusal(error.code, error.message), error);
  }

  #finish(error: RpcError | undefined, ending: Ending): void {
    if (!this.#open) return;
    this.#link.writer.drop(this.#id);
    this.#answer(error);
    this.close(ending);
  }

  #answer(error: RpcError | undefined): void {
    this.#answered = true;
    this.#link.answer(Kind.Result, this.#id, encodeResult({ error, concerns: this.#scope.concerns }, this.#link.uses("details")));
  }

  #onData(flags: number, payload: Buffer): void {
    const error = this.#checkData(flags, payload.length);
    if (error) {
      this.#fail(error);
      return;
    }
    const message = this.#data.add(flags, payload);
    if (!message) return;
    if (this.#inbox) {
      this.#inbox.push(message);
    } else {
      this.#begin(message);
    }
  }

  #checkData(flags: number, length: number): RpcError | undefined {
    if (this.#started && !this.#inbox) return new RpcError(Code.Internal, "the peer sent a second request");
    const error =
      (this.#data.open ? undefined : this.#inbox?.admit()) ??
      sizeError(this.#link, "request", this.#data.size + length, !(flags & Flag.More));
    if (error ?? this.#inbox) return error; // Credit bounds a stream.
    this.#held += length;
    return this.#dispatcher.hold(length) || this.#held <= smallRequestBytes ? undefined : new RpcError(Code.ResourceExhausted, "too many bytes of requests are held");
  }

  #begin(request: Uint8Array | undefined): void {
    this.#started = true;
    const resource = this.#parent?.resource;
    void (resource ? resource.runInAsyncScope(() => this.#run(request)) : this.#run(request));
  }

  async #run(request: Uint8Array | undefined): Promise<void> {
    const ctx = new CallContext({
      scope: this.#scope,
      signals: emptyState.signals,
      expires: this.#expires,
      metadata: this.fields.metadata ?? emptyState.metadata,
      collected: undefined,
      origin: this.#dispatcher.origin,
    });
    const reply = (message: Uint8Array): Promise<void> | undefined => {
      if (this.#outbox) return this.#outbox.send(message);
      this.#reply = message;
      return undefined;
    };
    const call = { method: this.#method, plugin: undefined, config: undefined, request, requests: this.#inbox, reply };
    let error: RpcError | undefined;
    try {
      await this.#dispatcher.dispatch(this, ctx, call);
      if ((this.#inbox ?? this.#outbox) && this.#overdue()) throw endingError(expired);
      const sending = this.#outbox || !this.#open ? undefined : this.#sendReply();
      if (sending) await sending;
    } catch (thrown) {
      // What is not the runtime's own is from an interceptor, or from a call that one made.
      error = thrown instanceof RpcError && !thrown.method ? thrown : handlerError(thrown);
      if (error instanceof Crash) error = this.#dispatcher.disclose(this.fields.method, error);
    }
    this.#scope.returned = true;
    this.#finish(error, finished);
    this.#release();
  }

  /** A small reply is not flushed here, so that it leaves in one write with the RESULT. */
  #sendReply(): Promise<void> | undefined {
    if (!this.#reply) throw new RpcError(Code.Internal, noReply);
    const tooLarge = sizeError(this.#link, "reply", this.#reply.length);
    if (tooLarge) throw tooLarge;
    const sending = this.#link.writer.message(this.#id, this.#reply);
    if (sending) this.#link.writer.flush();
    return sending;
  }

  #release(): void {
    if (!this.#answered && this.#link.uses("settle")) this.#answer(endingError(canceled));
    this.#dispatcher.hold(-this.#held);
    this.#dispatcher.returned();
  }
}
