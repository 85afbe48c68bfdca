import { spawn, type ChildProcess } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import type { Duplex, Readable, Writable } from "node:stream";
import { Code, codeOf, messageOf, refusal } from "../error.js";
import { within } from "../scope.js";
import { streamTransport, type Transport } from "../transport/transport.js";
import { parseRecord, readLines, type LogRecord } from "./records.js";

const exitMs = 5000;
const tailLines = 20;

/** A `pluginart serve` process. It exits when its connection ends, so it cannot outlive this process. */
export class Child {
  readonly transport: Transport;
  readonly #process: ChildProcess;
  readonly #closed: Promise<unknown>;
  readonly #tail: string[] = [];

  private constructor(child: ChildProcess, onLog: (record: LogRecord) => void) {
    this.#process = child;
    this.#closed = new Promise((closed) => child.on("close", closed));
    const socket = child.stdio[3] as Duplex | undefined;
    this.transport = socket ? streamTransport(socket, socket) : streamTransport(child.stdout as Readable, child.stdin as Writable);
    readLines(child.stderr as Readable, (line) => {
      const record = parseRecord(line);
      if (record.level === "ERROR" && this.#tail.push(record.message) > tailLines) this.#tail.shift();
      onLog(record);
    });
  }

  static async start(command: string, args: readonly string[], folder: string, onLog: (record: LogRecord) => void): Promise<Child> {
    const windows = process.platform === "win32";
    // Apart from the terminal, Ctrl-C does not reach it, and this process decides when it stops.
    const child = spawn(command, args, {
      stdio: windows ? "pipe" : ["ignore", "ignore", "pipe", "pipe"],
      env: { ...process.env, PLUGINART_TRANSPORT: windows ? "stdio" : "fd:3" },
      cwd: existsSync(folder) ? folder : undefined,
      detached: !windows,
      windowsHide: true,
    });
    try {
      await once(child, "spawn");
    } catch (error) {
      if (codeOf(error) !== Code.NotFound) throw refusal(Code.Unavailable, `start ${command}: ${messageOf(error)}`);
      const remedy = "put pluginart on PATH, or name it in the variable PLUGINART or the option command";
      throw refusal(Code.NotFound, `cannot find the program ${JSON.stringify(command)}: ${remedy}`);
    }
    return new Child(child, onLog);
  }

  /** Waits for the exit that follows the end of the connection, and kills a process that lingers. */
  async reap(): Promise<void> {
    if (!(await within(exitMs, this.#closed))) {
      this.#process.kill("SIGKILL");
      await within(exitMs, this.#closed);
    }
  }

  get succeeded(): boolean {
    return this.#process.exitCode === 0;
  }

  /** Says how the process ended, with the last errors that it logged. */
  get epitaph(): string {
    const { exitCode, signalCode } = this.#process;
    return [`pluginart serve ended with ${signalCode ?? `status ${String(exitCode)}`}`, ...this.#tail].join("\n");
  }
}
