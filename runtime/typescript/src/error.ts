import { inspect } from "node:util";

/** What kind of failure an {@link RpcError} is. Codes 1 to 16 have gRPC's numbers and meanings. */
export const Code = {
  OK: 0,
  Canceled: 1,
  Unknown: 2,
  InvalidArgument: 3,
  DeadlineExceeded: 4,
  NotFound: 5,
  AlreadyExists: 6,
  PermissionDenied: 7,
  ResourceExhausted: 8,
  FailedPrecondition: 9,
  Aborted: 10,
  OutOfRange: 11,
  Unimplemented: 12,
  Internal: 13,
  Unavailable: 14,
  DataLoss: 15,
  Unauthenticated: 16,
  ContractMismatch: 17,
  Cycle: 18,
  ConfigExpired: 19,
} as const;

/** One of the codes, or the number of one that a newer peer knows. */
export type Code = (typeof Code)[keyof typeof Code] | (number & {});

const codeNames = Object.keys(Code).map((name) => name.replace(/(?<=[a-z])(?=[A-Z])/g, "_").toLowerCase());

/** Returns a code's name in lower case, as in "not_found". */
export function codeName(code: Code): string {
  return codeNames[code] ?? `code_${code}`;
}

/** An encoded table that tells more about an error. */
export interface Detail {
  /** The table's full name, as in "lint.BadOption". */
  readonly table: string;
  readonly message: Uint8Array;
}

/** The optional parts of an {@link RpcError}. */
export interface RpcErrorOptions extends ErrorOptions {
  fromHandler?: boolean;
  notStarted?: boolean;
  plugin?: string;
  method?: string;
  /** By default, those of the cause. */
  details?: readonly Detail[];
}

/** The error of every failed call. A handler throws one, or an error caused by one, to choose its caller's code. */
export class RpcError extends Error {
  readonly code: Code;
  /** True if the handler threw, and false if the runtime or the transport failed. */
  readonly fromHandler: boolean;
  /** True if the call is known not to have reached its handler, so that it is safe to repeat. */
  readonly notStarted: boolean;
  /** The plugin that was called, where the calling side knows it. */
  readonly plugin: string;
  /** The method that was called, as in "greeter.Greeter/Greet". The calling side fills it in. */
  readonly method: string;
  /** What `withDetails` attached, here or in the handler. */
  readonly details: readonly Detail[];

  constructor(code: Code, message: string, options: RpcErrorOptions = {}) {
    super(message, options.cause === undefined ? undefined : { cause: options.cause });
    if (!Number.isInteger(code)) throw new TypeError(`an RpcError takes a Code and then a message, not ${inspect(code)} and ${inspect(message)}`);
    this.code = code === Code.OK ? Code.Unknown : code;
    this.fromHandler = options.fromHandler ?? false;
    this.notStarted = options.notStarted ?? false;
    this.plugin = options.plugin ?? "";
    this.method = options.method ?? "";
    this.details = options.details ?? detailsIn(options.cause);
  }

  /** Returns the plugin, the method, the code and the message. */
  override toString(): string {
    // A method of no service, such as /$reload, is the runtime's own and means nothing to the reader.
    const parts = [this.plugin && `plugin ${this.plugin}`, !this.method.startsWith("/") && this.method, codeName(this.code)];
    return `${parts.filter(Boolean).join(": ")}: ${this.message}`;
  }
}
RpcError.prototype.name = "RpcError";

const naturalCodes = new Map<unknown, Code>([
  ["AbortError", Code.Canceled],
  ["TimeoutError", Code.DeadlineExceeded],
  ["ENOENT", Code.NotFound],
  ["EEXIST", Code.AlreadyExists],
  ["EACCES", Code.PermissionDenied],
  ["EPERM", Code.PermissionDenied],
  ["ENOTSUP", Code.Unimplemented],
]);

/** An error and its causes. The count is bounded because causes can form a loop. */
function chain(error: unknown): Error[] {
  const errors: Error[] = [];
  for (let e = error; e instanceof Error && errors.length < 16; e = e.cause) errors.push(e);
  return errors;
}

/** Returns the details of the first {@link RpcError} among an error and its causes. */
export function detailsIn(error: unknown): readonly Detail[] {
  return chain(error).find((e) => e instanceof RpcError)?.details ?? [];
}

/**
 * Returns the code of the first {@link RpcError} among an error and its causes. Aborts, timeouts and file errors have
 * their natural codes, and anything else is `Unknown`.
 */
export function codeOf(error: unknown): Code {
  const errors = chain(error);
  for (const e of errors) if (e instanceof RpcError) return e.code;
  for (const e of errors) {
    const code = naturalCodes.get(e.name) ?? naturalCodes.get((e as NodeJS.ErrnoException).code);
    if (code !== undefined) return code;
  }
  return Code.Unknown;
}

function ownText(error: unknown): string {
  if (!(error instanceof Error)) return typeof error === "string" ? error : inspect(error, { breakLength: Infinity });
  const parts = error instanceof AggregateError ? (error.errors as unknown[]).slice(0, 8).map(String).join("; ") : "";
  return [error.message, parts].filter(Boolean).join(": ");
}

/** Describes anything that can be thrown, with what its causes add, and never throws itself. */
export function messageOf(error: unknown): string {
  try {
    return chain(error).reduce((text, { cause }) => {
      const more = cause === undefined ? "" : ownText(cause);
      return text.includes(more) ? text : `${text}: ${more}`;
    }, ownText(error));
  } catch {
    return "a value that cannot be printed was thrown";
  }
}

/** Returns the frames of an error and of its causes, to follow its message. */
export function stackOf(error: unknown): string {
  try {
    const frames = (e: Error): string => /\n +at [^]*/.exec(String(e.stack))?.[0] ?? "";
    return chain(error).map((e, i) => (i ? `\ncaused by ${e.name}: ${e.message}` : "") + frames(e)).join("");
  } catch {
    return "";
  }
}

/** Returns the error if it is an RpcError, and otherwise one with its code and text. */
export function asRpcError(error: unknown): RpcError {
  return error instanceof RpcError ? error : new RpcError(codeOf(error), messageOf(error), { cause: error });
}

/** The engine throws these for mistakes in a program, which makes them JavaScript's panics. */
function isPanic(error: unknown): boolean {
  return !(error instanceof Error) || [TypeError, RangeError, ReferenceError].some((type) => error instanceof type);
}

/** An exception that user code did not mean for its caller. It is the cause. */
export class Crash extends RpcError {}

/** Marks what user code threw. A failed nested call becomes this handler's own failure, with its origin in the text. */
export function handlerError(error: unknown): RpcError {
  const options = { fromHandler: true, cause: error };
  if (error instanceof RpcError) {
    // A recursion names its method once, not at every level.
    const origin = error.toString().slice(0, -error.message.length || undefined);
    const named = !error.method || error.message.includes(origin);
    return new RpcError(error.code, (named ? "" : origin) + messageOf(error), options);
  }
  const code = codeOf(error);
  if (code !== Code.Unknown) return new RpcError(code, messageOf(error), options);
  return new Crash(isPanic(error) ? Code.Internal : Code.Unknown, messageOf(error), options);
}

/** Returns an error as that of a call which may have started, whatever it says of the call that it came from. */
export function passedOn(thrown: unknown): RpcError {
  const error = asRpcError(thrown);
  return error.notStarted ? new RpcError(error.code, error.message, { plugin: error.plugin, method: error.method, cause: error }) : error;
}

/** Returns the error of a call that surely never reached its handler. */
export function refusal(code: Code, message: string): RpcError {
  return new RpcError(code, message, { notStarted: true });
}
