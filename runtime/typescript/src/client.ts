import type { MessageType } from "./codec/message.js";
import { wrongType } from "./codec/values.js";
import { contextOf, type CallOptions, type Context } from "./context.js";
import { Code, messageOf, refusal, RpcError } from "./error.js";
import { callError, expectConn, noReply, type Call, type Conn, type Method } from "./rpc.js";

/** A method with the types of its messages. */
export interface TypedMethod<Req, ReqInit, Res, ResInit> extends Method {
  readonly request: MessageType<Req, ReqInit>;
  readonly response: MessageType<Res, ResInit>;
}

/** The items of a stream to be sent: an array, a generator, an async generator, or the replies of another call. */
export type Stream<T> = AsyncIterable<T> | Iterable<T>;

type ClientMethod<Req, Res> = TypedMethod<unknown, Req, Res, never>;

/** Refuses what is no stream of messages, though JavaScript may be able to loop over it. */
export function asStream<T>(value: Stream<T>, name: string): Stream<T> {
  const loops = typeof value === "object" && value !== null && (Symbol.asyncIterator in value || Symbol.iterator in value);
  if (!loops || value instanceof Map) throw new TypeError(`${name}: ${wrongType("an array or another iterable of messages", value).message}`);
  return value;
}

function encodeRequest<Req>(method: ClientMethod<Req, unknown>, request: Req): Uint8Array {
  try {
    return method.request.encode(request);
  } catch (error) {
    const message = `encode the request: ${messageOf(error)}`;
    throw method.clientStreams ? new RpcError(Code.InvalidArgument, message) : refusal(Code.InvalidArgument, message);
  }
}

async function* encodeAll<Req>(method: ClientMethod<Req, unknown>, requests: Stream<Req>): AsyncGenerator<Uint8Array> {
  for await (const request of requests) yield encodeRequest(method, request);
}

function decodeReply<Res>(method: ClientMethod<never, Res>, message: Uint8Array): Res {
  try {
    return method.response.decode(message);
  } catch (error) {
    throw new RpcError(Code.DataLoss, `decode the reply: ${messageOf(error)}`);
  }
}

function callContext(conn: Conn, call: Call, options: CallOptions | undefined): Context {
  try {
    expectConn(conn, "a client");
    return contextOf(options);
  } catch (error) {
    throw callError(call, refusal(Code.InvalidArgument, messageOf(error)));
  }
}

function attach<Req>(call: Call, method: ClientMethod<Req, unknown>, input: Req | Stream<Req>): Call {
  try {
    if (method.clientStreams) call.requests = encodeAll(method, asStream(input as Stream<Req>, "the requests"));
    else call.request = encodeRequest(method, input as Req);
    return call;
  } catch (error) {
    throw error instanceof RpcError ? error : refusal(Code.InvalidArgument, messageOf(error));
  }
}

/** Makes a call with one reply. The input is a stream if the method's client streams. */
export async function callForReply<Req, Res>(
  conn: Conn,
  method: ClientMethod<Req, Res>,
  input: NoInfer<Req | Stream<Req>>,
  options?: CallOptions,
): Promise<Res> {
  let result: Res | undefined;
  const reply = (message: Uint8Array): void => {
    result = decodeReply(method, message);
  };
  const call: Call = { method, plugin: undefined, config: undefined, request: undefined, requests: undefined, reply };
  const ctx = callContext(conn, call, options);
  try {
    await conn.invoke(ctx, attach(call, method, input));
    if (result === undefined) throw new RpcError(Code.Internal, noReply);
    return result;
  } catch (error) {
    throw callError(call, error);
  }
}

/** Turns replies that are pushed into replies that are pulled. The pusher waits until the reader asks for more. */
class Handover {
  #offer: { message: Uint8Array; taken: () => void } | undefined;
  #outcome: { failed: boolean; error?: unknown } | undefined;
  #wake: (() => void) | undefined;

  readonly push = (message: Uint8Array): Promise<void> =>
    new Promise((taken, reject) => {
      if (this.#outcome) reject(new RpcError(Code.Canceled, "the reader stopped"));
      this.#offer = { message, taken };
      this.#wake?.();
    });

  finish(failed: boolean, error?: unknown): void {
    this.#outcome ??= { failed, error };
    this.release();
    this.#wake?.();
  }

  release(): void {
    this.#offer?.taken();
    this.#offer = undefined;
  }

  async pull(): Promise<Uint8Array | undefined> {
    if (!this.#offer && !this.#outcome) await new Promise<void>((wake) => (this.#wake = wake));
    if (this.#outcome?.failed) throw this.#outcome.error;
    return this.#offer?.message;
  }
}

/** Makes a call with a stream of replies. It starts at the first read, and leaving the loop cancels it. */
export async function* callForStream<Req, Res>(
  conn: Conn,
  method: ClientMethod<Req, Res>,
  input: NoInfer<Req | Stream<Req>>,
  options?: CallOptions,
): AsyncGenerator<Res, void, undefined> {
  const replies = new Handover();
  const stop = new AbortController();
  const call: Call = { method, reply: replies.push };
  const ctx = contextOf({ context: callContext(conn, call, options), signal: stop.signal });
  try {
    const finish = replies.finish.bind(replies);
    conn.invoke(ctx, attach(call, method, input)).then(finish.bind(undefined, false), finish.bind(undefined, true));
    for (let message; (message = await replies.pull()); replies.release()) yield decodeReply(method, message);
  } catch (error) {
    throw callError(call, error);
  } finally {
    stop.abort();
    replies.finish(false);
  }
}
