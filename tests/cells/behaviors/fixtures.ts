import * as Effect from "effect/Effect";
import type { CellEvent, Untyped } from "@tidewell/core/cells";

export const payloadsOf = (group: { events: ReadonlyArray<CellEvent> }) => group.events.map((event) => event.payload);

export const topicsOf = (events: ReadonlyArray<{ topic: string }>) => events.map((event) => event.topic);

export const named = (...topics: string[]) => topics.map((topic) => ({ topic }));

export const valued = (...payloads: unknown[]) => payloads.map((payload) => ({ topic: "n", payload }));

export const reasonsOf = (cell: { deadLetters: ReadonlyArray<{ reason: unknown }> }) =>
  cell.deadLetters.map(({ reason }) => (reason as Error).message);

/** For events whose payload is their time. */
export const time = (event: CellEvent): number => event.payload;

type Lift = <Parts extends Untyped[]>(call: (...parts: Parts) => unknown) => (...parts: Parts) => Untyped;

/** The same callback in each of the forms that Work has. */
export const forms: Record<string, Lift> = {
  "a value": (call) => call,
  "a Promise": (call) => (...parts) => Promise.resolve().then(() => call(...parts)),
  "an Effect": (call) => (...parts) => Effect.map(Effect.yieldNow, () => call(...parts)),
};

/** Returns a function that gives whole numbers below a limit, the same ones for the same seed. */
export function seeded(seed: number): (limit: number) => number {
  let state = 1 + seed * 7919;
  return (limit) => {
    state = state * 48_271 % 2_147_483_647;
    return state % limit;
  };
}
