// The plugin of go/main.go, in TypeScript.
import { addConcern, Code, host, main, metadata, RpcError, type Context } from "@pluginart/runtime";
import * as api from "./shelf/index.js";

class Handler extends api.UnimplementedShelfHandler {
  constructor(readonly config: api.Item) {
    super();
  }

  override echo(request: api.Item): api.ItemInit {
    return request;
  }

  override ask(_: api.Item, ctx: Context): Promise<api.ItemInit> {
    addConcern(ctx, `asked by ${metadata(ctx).get("user") ?? ""}`);
    return new api.OwnerClient(host(ctx)).ask({ text: this.config.text });
  }

  override *down(request: api.Item): Generator<api.ItemInit> {
    for (let n = 0n; n < request.count; n++) yield request;
    throw new RpcError(Code.OutOfRange, "no more");
  }

  override async up(requests: AsyncIterable<api.Item>): Promise<api.ItemInit> {
    let last: api.ItemInit = {};
    for await (const request of requests) last = request;
    return last;
  }

  override both(requests: AsyncIterable<api.Item>): AsyncIterable<api.ItemInit> {
    return requests;
  }
}

main(api.newConfigurableShelfService((config) => new Handler(config)));
