import type { MessageType } from "./codec/message.js";
import { asRpcError, detailsIn, messageOf, RpcError } from "./error.js";

/**
 * Returns an error like the given one, with values of a generated table attached after the details that it has.
 * A value that does not encode is left out, and the message says so: the failure itself matters more.
 */
export function withDetails<Init>(thrown: unknown, type: MessageType<unknown, Init>, ...values: NoInfer<Init>[]): RpcError {
  const error = asRpcError(thrown);
  const details = [...error.details];
  let { message } = error;
  for (const value of values) {
    try {
      details.push({ table: type.name, message: type.encode(value) });
    } catch (problem) {
      message += `; a detail was dropped: ${messageOf(problem)}`;
    }
  }
  const { fromHandler, notStarted, plugin, method, cause } = error;
  return new RpcError(error.code, message, { fromHandler, notStarted, plugin, method, cause, details });
}

/** Returns the details that are of one generated table, from an error or its cause. Damaged ones are skipped. */
export function detailsOf<T>(error: unknown, type: MessageType<T, never>): T[] {
  return detailsIn(error).flatMap(({ table, message }) => {
    try {
      return table === type.name ? [type.decode(message)] : [];
    } catch {
      return [];
    }
  });
}

/** Returns the first of {@link detailsOf}, if there is one. */
export function detailOf<T>(error: unknown, type: MessageType<T, never>): T | undefined {
  return detailsOf(error, type)[0];
}
