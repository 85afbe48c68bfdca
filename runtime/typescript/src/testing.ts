/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
// A host and a plugin in one test process, with the real codec and protocol between them.
import { Connection } from "./conn/connection.js";
import { background } from "./context.js";
import { log } from "./log.js";
import { kinds } from "./options.js";
import { pluginOptions, Session, splitArguments, type Arguments, type PluginOptions } from "./plugin/session.js";
import { builtin, builtinCall, noService, type Conn } from "./rpc.js";
import { within } from "./scope.js";
import type { Service } from "./service.js";
import type { Transport, TransportEvents } from "./transport/transport.js";

const stopMs = 10_000;

/** Changes how {@link start} serves. */
export interface TestOptions extends PluginOptions {
  /** Answer the plugin's calls to its host, and to any peer. */
  readonly host?: readonly Service[] | undefined;
  /** Stands for the manifest's max_message_bytes. */
  readonly maxMessageBytes?: number | undefined;
}

/** A connection to a plugin in this process, for its generated clients. */
export interface TestPlugin extends Conn, AsyncDisposable {
  /** Stops the plugin, and fails unless it stops cleanly. */
  close(): Promise<void>;
}

function transportPair(): [Transport, Transport] {
  const ends: TransportEvents[] = [];
  const transport = (own: number): Transport => ({
    start: (events) => (ends[own] = events),
    write(bytes) {
      setImmediate(() => ends[1 - own]?.data(bytes));
      return true;
    },
    close(last) {
      if (last) this.write(last);
      setImmediate(() => ends[1 - own]?.end());
      return Promise.resolve();
    },
  });
  return [transport(0), transport(1)];
}

/** Serves the services as one plugin until the result is closed. */
export function start(...services: Service[]): Promise<TestPlugin>;
export function start(options: TestOptions, ...services: Service[]): Promise<TestPlugin>;
export async function start(...args: Arguments<TestOptions>): Promise<TestPlugin> {
  const [options, services] = splitArguments(args, { ...pluginOptions, host: kinds.array, maxMessageBytes: kinds.positive });
  const [near, far] = transportPair();
  const session = new Session(far, options, services);
  const onCrash = (method: string, error: unknown): void => log.error("a handler of the host threw", { method, error });
  const connection = new Connection(near, { side: "host", services: options.host ?? [], maxMessageBytes: options.maxMessageBytes, onCrash });
  const close = async (): Promise<void> => {
    connection.goodbye("the test is over");
    const stopped = await within(stopMs, session.done);
    await connection.close();
    const failure = stopped ? await session.done : `a handler or the stop hook still ran after ${stopMs} ms`;
    if (failure) throw new Error(failure);
  };
  try {
    await connection.ready;
    await connection.invoke(background, builtinCall(noService, builtin.start));
  } catch (error) {
    await close();
    throw error;
  }
  return { invoke: connection.invoke.bind(connection), close, [Symbol.asyncDispose]: close };
}
