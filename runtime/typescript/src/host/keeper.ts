import type { Connection } from "../conn/connection.js";
import type { CallContext } from "../context.js";
import { asRpcError, Code, refusal, RpcError } from "../error.js";
import { within } from "../scope.js";
import type { Child } from "./child.js";

const handshakeMs = 30_000;
const [firstPauseMs, longestPauseMs] = [100, 5000];
const stableMs = 30_000;

/** A serve process and the connection to it. */
export interface Serve {
  readonly child: Child;
  readonly connection: Connection;
}

/** How a keeper brings a serve process up, and reports on one that went down. */
export interface Recipe {
  launch(): Promise<Serve>;
  /** Resolves when the plugins are up. */
  start(connection: Connection): Promise<void>;
  complain(message: string): void;
}

/** One try at a serve process. */
class Run {
  readonly began = performance.now();
  readonly pauseMs: number;
  serve: Serve | undefined;
  state: "starting" | "ready" | "failed" = "starting";
  /** Settles when the start has ended. */
  readonly up: Promise<Connection>;
  /** Resolves when nothing is left of the process: to its epitaph, if it was ready and did not end well. */
  readonly over: Promise<string | undefined>;

  constructor(before: Run | undefined, bringUp: (run: Run) => Promise<Connection>, follow: (run: Run) => Promise<string | undefined>) {
    const unstable = before && this.began - before.began < stableMs;
    this.pauseMs = unstable ? Math.min(Math.max(2 * before.pauseMs, firstPauseMs), longestPauseMs) : 0;
    // Two sets of plugins might fight over what they hold.
    this.up = Promise.resolve(before?.over).then(() => bringUp(this));
    this.over = this.up.then(() => follow(this), () => undefined);
  }

  get spent(): boolean {
    return this.state === "failed" || (this.state === "ready" && this.serve?.connection.leaving === true);
  }
}

const closed = (): RpcError => refusal(Code.Unavailable, "the host is closed");

/** Keeps a `pluginart serve` process running: it starts one on first use, and another when that dies. */
export class Keeper {
  readonly #recipe: Recipe;
  #run: Run | undefined;
  #closed = false;
  #onClose: (() => void) | undefined;

  constructor(recipe: Recipe) {
    this.#recipe = recipe;
  }

  /** Returns the connection once the plugins are up, or fails with why they are not. */
  connect(ctx: CallContext): Connection | Promise<Connection> {
    const run = this.#run;
    const connection = run?.serve?.connection;
    // What serve waits for, such as a start hook's call, cannot wait for serve.
    if (connection && (ctx.state.scope?.owner === connection || (run.state === "ready" && !run.spent))) return connection;
    return new Promise((resolve, reject) => {
      const refuse = ({ code, message }: { code: Code; message: string }): void => reject(refusal(code, message));
      if (ctx.ending) return refuse(ctx.ending);
      const { up } = this.#current();
      const unwatch = ctx.watch(refuse);
      void up.then(resolve, refuse).finally(unwatch);
    });
  }

  /** Gives open calls and the plugins some time to finish, and ends serve. It fails unless that ends well. */
  async close(patienceMs: number): Promise<void> {
    this.#closed = true;
    this.#onClose?.();
    const run = this.#run;
    const connection = run?.serve?.connection;
    if (connection && run.state === "ready") {
      connection.goodbye("the host is closed");
      await within(patienceMs, connection.ended);
    }
    await connection?.close();
    const epitaph = await run?.over;
    if (epitaph) throw new RpcError(Code.Unavailable, epitaph);
  }

  #current(): Run {
    if (this.#closed) throw closed();
    if (!this.#run || this.#run.spent) this.#run = new Run(this.#run, (run) => this.#bringUp(run), (run) => this.#follow(run));
    return this.#run;
  }

  async #bringUp(run: Run): Promise<Connection> {
    try {
      if (run.pauseMs > 0 && !this.#closed) await within(run.pauseMs, new Promise<void>((wake) => (this.#onClose = wake)));
      if (!this.#closed) run.serve = await this.#recipe.launch();
      if (this.#closed || !run.serve) throw closed();
      const { connection } = run.serve;
      if (!(await within(handshakeMs, connection.ready))) await connection.close("no handshake came");
      await this.#recipe.start(connection);
      run.state = "ready";
      return connection;
    } catch (thrown) {
      const lost = run.serve?.connection.error;
      const epitaph = await this.#reap(run);
      const error = this.#closed ? closed() : lost ? refusal(lost.code, `${lost.message}: ${epitaph}`) : asRpcError(thrown);
      run.state = "failed";
      if (run.pauseMs > 0 && !this.#closed) this.#recipe.complain(`pluginart serve did not start again; the next call tries: ${error.message}`);
      throw error;
    }
  }

  async #follow(run: Run): Promise<string | undefined> {
    await run.serve?.connection.ended;
    const epitaph = await this.#reap(run);
    if (this.#closed) return run.serve?.child.succeeded ? undefined : epitaph;
    this.#recipe.complain(`${epitaph.split("\n")[0]}: starting it again`);
    if (this.#run === run) this.#current();
    return undefined;
  }

  async #reap({ serve }: Run): Promise<string> {
    if (!serve) return "";
    await serve.connection.close();
    await serve.child.reap();
    await serve.connection.releaseConfigs();
    return serve.child.epitaph;
  }
}
