// The plugin under test. The text of a request to Do is a command.
import { readFileSync } from "node:fs";
import { addConcern, Code, host, keepAlive, log, main, peer, RpcError, type Context } from "@pluginart/runtime";
import * as api from "./gen/testapi/index.js";

let [produced, released] = [0n, 0n];

function block(ms: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

class Handler extends api.UnimplementedTestHandler {
  constructor(readonly greeting: string) {
    super();
  }

  override echo(request: api.Msg): api.MsgInit {
    return { ...request, text: this.greeting + request.text };
  }

  override async do(request: api.Msg, ctx: Context): Promise<api.MsgInit> {
    const back = new api.BackClient(host(ctx));
    switch (request.text) {
      case "fail":
        throw new RpcError(Code.NotFound, "no such thing");
      case "panic":
        return Promise.reject(new TypeError("a mistake"));
      case "misfit":
        return { n: 1 as unknown as bigint };
      case "exit":
        return process.exit(3);
      case "grow":
        return { data: new Uint8Array(Number(request.n)) };
      case "block":
        log.info("blocking");
        block(Number(request.n));
        return { n: BigInt(process.pid) };
      case "keep":
        keepAlive(ctx);
        return {};
      case "wait":
        await back.do(request).catch(() => undefined);
        await new Promise((done) => (ctx.signal.aborted ? done(0) : ctx.signal.addEventListener("abort", done)));
        released++;
        throw ctx.signal.reason;
      case "produced":
        return { n: produced };
      case "released":
        return { n: released };
      case "print":
        console.log("printed");
        log.warn("logged", { big: 1n, msg: "shadow" });
        return { text: readFileSync(0, "utf8") };
      case "concern":
        addConcern(ctx, "from the plugin");
        break;
      case "peer":
        return new api.TestClient(peer(ctx, Buffer.from(request.data).toString())).echo({ text: "peer" });
    }
    return back.do(request);
  }

  override *down(request: api.Msg): Generator<api.MsgInit> {
    try {
      for (produced = 0n; produced < request.n; ) yield { n: produced++, data: request.data };
      if (request.text === "fail") throw new RpcError(Code.Aborted, "in mid-stream");
    } finally {
      released++;
    }
  }

  override async up(requests: AsyncIterable<api.Msg>): Promise<api.MsgInit> {
    let n = 0n;
    for await (const request of requests) n += request.n + BigInt(request.data.length);
    return { n };
  }

  override both(requests: AsyncIterable<api.Msg>): AsyncIterable<api.MsgInit> {
    return requests;
  }
}

const tell = (text: string) => async (ctx: Context) => {
  if (process.env.HOOKS) await new api.BackClient(host(ctx)).do({ text });
};

process.on("exit", () => {
  block(Number(process.env.EXIT_MS ?? 0));
  if (process.env.EXIT_MS) console.log("the exit hook ran");
});

main(
  {
    version: "1.2.3",
    maxConcurrency: Number(process.env.MAX_CONCURRENCY ?? 1024),
    maxBlockMs: Number(process.env.MAX_BLOCK_MS ?? Infinity),
    onStart: tell("started"),
    onStop: tell("stopped"),
  },
  api.newConfigurableTestService((config) => {
    if (config.n < 0) throw new Error("n is negative");
    return new Handler(config.greeting);
  }),
);
