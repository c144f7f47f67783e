import { Cause, Exit } from "../../../loop/effect.ts";
import { readVersioned, textField } from "../../../store/internal.ts";
import { RemoteFailure } from "../errors.ts";
import { values } from "./values.ts";
import { within } from "./wire_event.ts";

/** The outcome of a request as JSON. One that cannot be encoded becomes the failure that says so. */
export function encodeAnswer(exit: Exit.Exit<unknown, unknown>, limit: number): string {
  const [field, value] = exit._tag === "Success" ? ["value", exit.value] : ["failure", Cause.squash(exit.cause)];
  if (field === "failure" && value instanceof Error) return encodeError(value);
  try {
    return within(limit, "answer", `{"v":1,"${field}":${values.encode(value, "answer", limit)}}`);
  } catch (error) {
    return encodeError(error instanceof Error ? error : new Error("The answer cannot be read"));
  }
}

/** A stack and its causes stay in their process, since the other end may be another service. */
function encodeError(error: Error): string {
  const [name, message] = error instanceof RemoteFailure
    ? [error.remoteName, error.remoteMessage]
    : [error.name, error.message];
  return JSON.stringify({ v: 1, error: String(name).slice(0, 200), message: String(message).slice(0, 2000) });
}

/** Reads the outcome of a request. It throws `CannotDecode` or `UnknownVersion`. */
export function decodeAnswer(data: Uint8Array | string): Exit.Exit<unknown, unknown> {
  return readVersioned("answer", data, (fields) => {
    if ("value" in fields) return Exit.succeed(values.revive(fields.value));
    if ("failure" in fields) return Exit.fail(values.revive(fields.failure));
    return Exit.fail(new RemoteFailure(textField(fields, "error"), textField(fields, "message")));
  });
}
