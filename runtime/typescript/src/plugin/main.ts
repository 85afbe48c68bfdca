import { basename, parse } from "node:path";
import { messageOf } from "../error.js";
import type { Service } from "../service.js";
import { inheritedTransport } from "../transport/inherited.js";
import { listen, listenPath } from "./listen.js";
import { pluginOptions, Session, splitArguments, type Arguments, type PluginOptions } from "./session.js";

const defaultMaxBlockMs = 300_000;

/**
 * Serves the services to the host that started this program, and exits when that host is done or gone.
 *
 * Run by hand, the program says what it is and exits with status 2. With the arguments `--listen PATH` it waits on a
 * Unix socket for a host to attach.
 */
export function main(...services: Service[]): void;
export function main(options: PluginOptions, ...services: Service[]): void;
export function main(...args: Arguments<PluginOptions>): void {
  const exit = (failure: string | undefined): never => {
    if (failure) console.error(`${programName()}: ${failure}`);
    process.exit(failure ? 1 : 0);
  };
  run(...splitArguments(args, pluginOptions)).then(exit, (error: unknown) => exit(messageOf(error)));
}

async function run(options: PluginOptions, services: readonly Service[]): Promise<string | undefined> {
  const transport = inheritedTransport(options.maxBlockMs ?? defaultMaxBlockMs);
  if (!transport) {
    if (process.argv.includes("--version", 2)) {
      console.log(programName(), options.version || "(no version)");
      return undefined;
    }
    const path = listenPath(process.argv.slice(2));
    if (!path) explain(options.version, services);
    await listen(path, programName(), options, services);
    return undefined;
  }
  for (const stream of [process.stdout, process.stderr]) {
    // Logging to a dead host must not cut the stop hook short.
    stream.on("error", () => undefined);
    // Node queues what a full pipe does not take, without a limit, and loses it at exit.
    (stream as { _handle?: { setBlocking?: (on: boolean) => void } })._handle?.setBlocking?.(true);
  }
  const session = new Session(transport, options, services);
  process.on("SIGINT", () => undefined); // On Ctrl-C the host decides when the plugin stops.
  process.on("SIGTERM", () => session.stop());
  return session.done;
}

/** A script with a name that says nothing goes by its project's folder. */
function programName(): string {
  const { name } = parse(process.argv[1] ?? "main");
  return name === "main" || name === "index" ? basename(process.cwd()) : name;
}

function explain(version: string | undefined, services: readonly Service[]): never {
  const script = process.argv[1] ?? "SCRIPT";
  console.error(`${programName()}${version ? ` ${version}` : ""} is a pluginart plugin: the application that it extends starts it.`);
  console.error("To use it, install it as that application's manual says. It serves");
  for (const { info } of services) console.error(`  ${info.name}  (${info.contract.hash})`);
  console.error(`\nIts author can debug it with:  node --inspect ${script} --listen SOCKET`);
  const remedy = "start the program directly, or have the launcher pass that variable on.";
  console.error(`\nIf a host did start it, a launcher in between dropped PLUGINART_TRANSPORT from the environment: ${remedy}`);
  process.exit(2);
}
