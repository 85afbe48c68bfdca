// The watchdog thread stands in for a main thread that synchronous code has blocked: it tells the host that the
// process lives, and ends the process when the host does not. It never reads the connection.
import { Worker } from "node:worker_threads";
import { encodeFrame, Kind } from "../wire/frame.js";

/** The words of memory that the main thread shares with the watchdog. */
export const Word = {
  /** Who may write: `free`, `mainWrites`, or the count of writes that the watchdog has yet to finish. */
  Owner: 0,
  /** Changes whenever the main thread's event loop comes round. */
  Beat: 1,
  /** Becomes 1 when the handshake has been written, and other frames may follow. */
  Greeted: 2,
} as const;

export const free = 0;
export const mainWrites = -1;
export const beatMs = 100;

/** The main thread's time to exit in good order. With the time to notice, it is under the protocol's 2 seconds. */
const graceMs = 1400;

/** From the main thread: bytes to write, or word that the host has gone. */
export type WatchdogOrder = Uint8Array | "ended";

// The thread's code is text, since a bundler would leave a file behind and might rewrite a function.
const body = `
const { writeSync } = require("node:fs");
const { Socket } = require("node:net");
const { parentPort, workerData } = require("node:worker_threads");
const { fd, words, maxBlockMs, signOfLife } = workerData;

function doom() {
  setTimeout(() => process.kill(process.pid, "SIGKILL"), ${graceMs});
}

// Pipes on Windows block, and a second handle on one is not needed to wait for room.
const socket = process.platform === "win32" ? undefined : new Socket({ fd, readable: false, writable: true }).on("error", doom);

function write(bytes, then) {
  const written = () => {
    Atomics.sub(words, ${Word.Owner}, 1);
    then?.();
  };
  if (socket) {
    socket.write(bytes, written);
    return;
  }
  try {
    for (let at = 0; at < bytes.length; ) at += writeSync(fd, bytes, at);
  } catch {
    doom();
  }
  written();
}

parentPort.on("message", (order) => (order === "ended" ? doom() : write(order, () => parentPort.postMessage(null))));

const parent = process.ppid;
let lastBeat = 0;
let missed = 0;
setInterval(() => {
  const beat = Atomics.load(words, ${Word.Beat});
  missed = beat === lastBeat ? missed + 1 : 0;
  lastBeat = beat;
  if (missed < 2) return;
  if (Atomics.load(words, ${Word.Greeted}) === 0 || missed * ${beatMs} > maxBlockMs) {
    // Without a write to fail, only the loss of the parent shows that the host is gone.
    if (process.ppid !== parent) doom();
  } else if (Atomics.compareExchange(words, ${Word.Owner}, ${free}, 1) === ${free}) {
    write(signOfLife);
  }
}, ${beatMs});
`;

/** Starts the thread. It answers each order of bytes with a message, once they are written. */
export function startWatchdog(fd: number, words: Int32Array, maxBlockMs: number): Worker {
  const workerData = { fd, words, maxBlockMs, signOfLife: new Uint8Array(encodeFrame(Kind.Pong, 0, 0)) };
  // The thread takes none of the process's options, so that it preloads none of the program's modules.
  return new Worker(body, { eval: true, workerData, execArgv: [], env: {} });
}
