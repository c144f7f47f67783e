/** A stored payload passes the cell's schema again before it runs, since the schema may have changed meanwhile. */
import { isDeepStrictEqual } from "node:util";
import type { StandardSchemaV1 } from "effect/StandardSchema";
import { isPromiseLike } from "../../loop/internal.ts";
import { InvalidPayload } from "../api/errors.ts";
import type { Envelope } from "../api/event.ts";
import type { RunningCell } from "../kernel/cell.ts";
import { decodeEvent, type EventData, mayHoldRequest, withField } from "./formats.ts";

/**
 * Gets an encoded event ready for that. A schema need not take its own output, so the input is kept too if they differ.
 * Without an input, as when a cell has sent the event, one that the schema would change or refuse is exempt.
 */
export function forSchema(cell: RunningCell, { topic, payload, input }: Envelope, data: string): string {
  const schema = cell.settings.schemas?.get(topic);
  if (schema === undefined || isFixedPoint(schema, payload, data)) return data;
  // An input is written without the addresses of the requests in it.
  return input === undefined || mayHoldRequest(data)
    ? withField(data, "unchecked", "true")
    : withField(data, "input", input);
}

/** The schema gets a copy from `data`, since it may change what it is given. */
function isFixedPoint(schema: StandardSchemaV1, payload: unknown, data: string): boolean {
  try {
    const result = schema["~standard"].validate(decodeEvent(data).payload);
    if (!isPromiseLike(result)) return !result.issues && isDeepStrictEqual(result.value, payload);
    result.then(undefined, () => {});
  } catch {
    // It has not expected this form.
  }
  return false;
}

/** Returns the event with the schema's output, or the promise of that. It throws or rejects with `InvalidPayload`. */
export function conformed(cell: RunningCell, data: EventData): EventData | PromiseLike<EventData> {
  const schema = data.input && cell.settings.schemas?.get(data.topic);
  if (schema === undefined) return data;
  const take = (result: StandardSchemaV1.Result<unknown>): EventData => {
    if (result.issues) throw new InvalidPayload(cell.id, data.topic, result.issues);
    return { ...data, payload: result.value };
  };
  const result = schema["~standard"].validate(data.input!.value);
  return isPromiseLike(result) ? result.then(take) : take(result);
}
