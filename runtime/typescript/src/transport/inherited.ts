import { closeSync, fstatSync, openSync, type Stats } from "node:fs";
import { devNull } from "node:os";
import { Readable } from "node:stream";
import { GuardedTransport } from "./guarded.js";
import type { Transport } from "./transport.js";

/**
 * Moves a standard descriptor to a new number and opens a path in its place, so that child processes and native code
 * miss the connection too. Node has no dup2, and where /dev/fd cannot stand in for it, the descriptor stays.
 */
function displace(fd: number, mode: string, replacement: string): number {
  if (process.platform === "win32") return fd;
  let moved: number;
  try {
    closeSync(openSync(replacement, mode));
    moved = openSync(`/dev/fd/${fd}`, mode);
  } catch {
    return fd;
  }
  closeSync(fd);
  openSync(replacement, mode); // It gets the lowest free number, the one just closed.
  return moved;
}

function takeStdio(): [number, number] {
  const fds: [number, number] = [displace(0, "r", devNull), displace(1, "a", "/dev/fd/2")];
  process.stdout.write = process.stderr.write.bind(process.stderr);
  Object.defineProperty(process, "stdin", { value: Readable.from([]), configurable: true, enumerable: true });
  return fds;
}

function status(fd: number): Stats | undefined {
  try {
    return fstatSync(fd);
  } catch {
    return undefined;
  }
}

/** Takes the connection that the host passed, if it did, and removes every trace that child processes could inherit. */
export function inheritedTransport(maxBlockMs: number): Transport | undefined {
  const { PLUGINART_TRANSPORT: name, PLUGINART_SHM_FD: sharedMemory } = process.env;
  delete process.env.PLUGINART_TRANSPORT;
  delete process.env.PLUGINART_SHM_FD;
  if (!name) return undefined;
  if (name === "stdio") return new GuardedTransport(...takeStdio(), maxBlockMs);
  if (!/^fd:\d+$/.test(name)) throw new Error(`PLUGINART_TRANSPORT is ${JSON.stringify(name)}, and must be fd:N or stdio`);
  const fd = Number(name.slice(3));
  // If a launcher has closed the descriptors, Node has their numbers for files of its own.
  if (!status(fd)?.isSocket()) {
    const remedy = 'Start the program directly, or set transport = "stdio" in the manifest';
    throw new Error(`descriptor ${fd}, the connection to the host, did not reach this program: a launcher in between closed it. ${remedy}`);
  }
  if (Number(sharedMemory) > 2 && status(Number(sharedMemory))?.isFile()) closeSync(Number(sharedMemory));
  return new GuardedTransport(fd, fd, maxBlockMs);
}
