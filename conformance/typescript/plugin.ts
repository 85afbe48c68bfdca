// The conformance plugin in TypeScript. conformance.fbs says what each method does.
import { once } from "node:events";
import { addConcern, host, keepAlive, log, main, metadata, peer, RpcError, type Context } from "@pluginart/runtime";
import * as api from "./api/index.js";

let [begun, ended] = [0n, 0n];
let release: (() => void) | undefined;

async function notify(ctx: Context, text: string): Promise<void> {
  await new api.ObserverClient(host(ctx)).notify({ text }).catch(() => undefined);
}

class Subject implements api.SubjectHandler {
  constructor(readonly config: api.Config) {
    if (config.refuse) throw new Error(`refused ${config.greeting}`);
  }

  echo(request: api.Message): api.Message {
    return request;
  }

  fill(request: api.Message): api.MessageInit {
    return { data: new Uint8Array(Number(request.number)) };
  }

  finish(request: api.Outcome, ctx: Context): api.EmptyInit {
    for (const concern of request.concerns) addConcern(ctx, concern);
    if (request.panic) throw new TypeError(request.message);
    if (request.code) throw new RpcError(request.code, request.message);
    return {};
  }

  inspect(_: api.Empty, ctx: Context): api.ReportInit {
    return {
      greeting: this.config.greeting,
      metadata: [...metadata(ctx)].map(([key, value]) => ({ key, value })),
      millisLeft: ctx.deadline === undefined ? undefined : BigInt(ctx.deadline - Date.now()),
      begun,
      ended,
      seesTransport: "PLUGINART_TRANSPORT" in process.env,
    };
  }

  async wait(_: unknown, ctx: Context): Promise<never> {
    begun++;
    if (!ctx.signal.aborted) await once(ctx.signal, "abort");
    ended++;
    throw ctx.signal.reason;
  }

  async block(request: api.Message, ctx: Context): Promise<api.EmptyInit> {
    await notify(ctx, "block");
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, Number(request.number));
    return {};
  }

  print(request: api.Message): api.EmptyInit {
    console.log("%s", request.text);
    return {};
  }

  log(request: api.Message): api.EmptyInit {
    log.warn(request.text, { number: Number(request.number) });
    return {};
  }

  keep(request: api.Message, ctx: Context): api.EmptyInit {
    release?.();
    release = request.number === 1n ? keepAlive(ctx) : undefined;
    return {};
  }

  ask(request: api.Question, ctx: Context): Promise<api.Message> {
    if (!request.peer) return new api.ObserverClient(host(ctx)).answer(request.message);
    return new api.SubjectClient(peer(ctx, request.peer)).echo(request.message);
  }

  *count(request: api.Series): Generator<api.MessageInit> {
    begun++;
    try {
      for (let number = 0n; number < request.count; number++) yield { number, data: new Uint8Array(request.size) };
    } finally {
      ended++;
    }
    if (request.code) throw new RpcError(request.code, "the series is over");
  }

  async sum(requests: AsyncIterable<api.Message>): Promise<api.MessageInit> {
    const total = { text: "", number: 0n };
    for await (const request of requests) {
      total.text += request.text;
      total.number += BigInt(request.data.length);
    }
    return total;
  }

  hold(requests: AsyncIterable<api.Message>, ctx: Context): Promise<never> {
    return this.wait(requests, ctx);
  }

  chat(requests: AsyncIterable<api.Message>): AsyncIterable<api.Message> {
    return requests;
  }

  forward(requests: AsyncIterable<api.Message>, ctx: Context): AsyncIterable<api.Message> {
    return new api.ObserverClient(host(ctx)).chat(requests);
  }
}

main(
  { onStart: (ctx) => notify(ctx, "start"), onStop: (ctx) => notify(ctx, "stop") },
  api.newConfigurableSubjectService((config) => new Subject(config)),
);
