// What was thrown, as data: the one form in which events, runs and scenes keep an error.
import { describe } from "../../loop/internal.ts";
import type { ValueCodec } from "./values.ts";
import { type Fields, optionalText, textField } from "./versioned.ts";

/** The most characters that are kept of each part of an error. */
const LONGEST_REASON = 4000;

/** Keeps an error's name, message, stack and up to eight causes, and any other value as it is. It never throws. */
export function reasonRecord(values: ValueCodec, reason: unknown, causes = 8): Fields {
  try {
    if (!(reason instanceof Error)) return { v: 1, value: JSON.parse(values.encode(reason, "reason", LONGEST_REASON)) };
    const [error, message, stack] = [reason.name, reason.message, reason.stack].map((text) =>
      `${text}`.slice(0, LONGEST_REASON)
    );
    const hasCause = reason.cause !== undefined && causes > 0;
    const cause = hasCause ? reasonRecord(values, reason.cause, causes - 1) : undefined;
    return { v: 1, error, message, stack, tagged: "_tag" in reason || undefined, cause };
  } catch {
    return { v: 1, value: describe(reason) };
  }
}

/** Reads such a record. An error comes back as a plain `Error` of the same name. */
export function reasonOf(values: ValueCodec, record: Fields): unknown {
  if ("value" in record) return values.revive(record.value);
  const [name, message] = [textField(record, "error"), textField(record, "message")];
  const options = record.cause === undefined ? undefined : { cause: reasonOf(values, Object(record.cause)) };
  const error = Object.defineProperties(new Error(message, options), {
    name: { value: name },
    stack: { value: optionalText(record, "stack") ?? `${name}: ${message}` },
  });
  return record.tagged === true ? Object.assign(error, { _tag: name }) : error;
}
