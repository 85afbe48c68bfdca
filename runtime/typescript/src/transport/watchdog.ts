// The body of the watchdog thread. It stands in for a main thread that synchronous code has blocked: it tells the
// host that the process lives, and ends the process when the host does not. It never reads the connection.
import { writeSync } from "node:fs";
import { Socket } from "node:net";
import { parentPort, workerData } from "node:worker_threads";
import { encodeFrame, Kind } from "../wire/frame.js";
import { beatMs, free, Word, type WatchdogData, type WatchdogOrder } from "./shared.js";

/** The main thread's time to exit in good order. With the time to notice, it is under the protocol's 2 seconds. */
const graceMs = 1400;

const { fd, words, maxBlockMs } = workerData as WatchdogData;
const signOfLife = encodeFrame(Kind.Pong, 0, 0);

function doom(): void {
  setTimeout(() => process.kill(process.pid, "SIGKILL"), graceMs);
}

// Pipes on Windows block, and a second handle on one is not needed to wait for room.
const socket = process.platform === "win32" ? undefined : new Socket({ fd, readable: false, writable: true }).on("error", doom);

function write(bytes: Uint8Array, then?: () => void): void {
  const written = (): void => {
    Atomics.sub(words, Word.Owner, 1);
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

parentPort?.on("message", (order: WatchdogOrder) => {
  if (order === "ended") doom();
  else write(order, () => parentPort?.postMessage(null));
});

const parent = process.ppid;
let lastBeat = 0;
let missed = 0;
setInterval(() => {
  const beat = Atomics.load(words, Word.Beat);
  missed = beat === lastBeat ? missed + 1 : 0;
  lastBeat = beat;
  if (missed < 2) return;
  if (Atomics.load(words, Word.Greeted) === 0 || missed * beatMs > maxBlockMs) {
    // Without a write to fail, only the loss of the parent shows that the host is gone.
    if (process.ppid !== parent) doom();
  } else if (Atomics.compareExchange(words, Word.Owner, free, 1) === free) {
    write(signOfLife);
  }
}, beatMs);
