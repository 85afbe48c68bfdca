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

export interface WatchdogData {
  readonly fd: number;
  readonly words: Int32Array;
  readonly maxBlockMs: number;
}

/** From the main thread: bytes to write, or word that the connection has ended. */
export type WatchdogOrder = Uint8Array | "ended";
