import type { MessageType } from "./codec/message.js";
import { asRpcError, detailsIn, messageOf, RpcError } from "./error.js";
import { expectTable } from "./options.js";

/**
 * Returns an error like the given one, with values of a generated table attached after the details that it has.
 * A value that does not encode is left out, and the message says so: the failure itself matters more.
 */
export function withDetails<Init>(thrown: unknown, type: MessageType<unknown, Init>, ...values: NoInfer<Init>[]): RpcError {
  const error = asRpcError(thrown);
  const details = [...error.details];
  let { message } = error;
  const attempt = (step: () => void): void => {
    try {
      step();
    } catch (problem) {
      message += `; a detail was dropped: ${messageOf(problem)}`;
    }
  };
  // Given a value in the table's place, there may be none after it.
  if (values.length === 0) attempt(() => expectTable(type, "withDetails"));
  for (const value of values) {
    attempt(() => {
      expectTable(type, "withDetails");
      details.push({ table: type.name, message: type.encode(value) });
    });
  }
  const { fromHandler, notStarted, plugin, method, cause } = error;
  return new RpcError(error.code, message, { fromHandler, notStarted, plugin, method, cause, details });
}

/** Returns the details that are of one generated table, from an error or its cause. Damaged ones are skipped. */
export function detailsOf<T>(error: unknown, type: MessageType<T, never>): T[] {
  expectTable(type, "reading a detail");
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
