/** A stored payload passes the cell's schema again before it runs, since the schema may have changed meanwhile. */
import { isDeepStrictEqual } from "node:util";
import type { StandardSchemaV1 } from "effect/StandardSchema";
import { isPromiseLike } from "../../loop/internal.ts";
import type { ValueCodec } from "../../store/internal.ts";
import { CannotEncode } from "../../store/mod.ts";
import { InvalidPayload } from "../api/errors.ts";
import type { Envelope } from "../api/event.ts";
import type { RunningCell } from "../kernel/cell.ts";
import { type EventData, withField, withInput } from "./formats.ts";

/**
 * Gets an encoded event ready for that. A schema need not take its own output, so the input is kept too if they differ.
 * Without an input, as when a cell has sent the event, one that the schema would change or refuse is exempt.
 */
export function forSchema(cell: RunningCell, event: Envelope, data: string, values: ValueCodec): string {
  const schema = cell.settings.schemas?.get(event.topic);
  if (schema === undefined || isFixedPoint(schema, event.payload)) return data;
  try {
    if (event.input !== undefined) return withInput(values, data, event.input.value);
  } catch (error) {
    if (!(error instanceof CannotEncode)) throw error;
  }
  return withField(data, "unchecked", "true");
}

function isFixedPoint(schema: StandardSchemaV1, payload: unknown): boolean {
  try {
    const result = schema["~standard"].validate(payload);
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
