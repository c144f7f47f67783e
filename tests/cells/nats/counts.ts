import * as Effect from "effect/Effect";
import type { Untyped } from "@tidewell/core/cells";
import type { DurableBehavior, PartitionedOptions } from "@tidewell/core/cells/nats";
import { detailsOf, type Host, until } from "./fixtures.ts";

export const [LOG, STATE] = ["tidewell_log_0_counts", "tidewell_state_0_counts"];

/** Counts events, and answers any request with the count. `after` runs after each. */
export const counting = (after?: DurableBehavior["process"]) => (): DurableBehavior => {
  let count = 0;
  return {
    process(event, context) {
      if (event.isRequest) return event.respond(count);
      count++;
      return after?.(event, context);
    },
    save: () => count,
    restore: (saved: number) => count = saved,
  };
};

/** The same, with so many more characters in its saved state. */
export const padded = (characters: number) => (): DurableBehavior => {
  const behavior = counting()();
  const save = () => ({ count: behavior.save(), filler: "x".repeat(characters) });
  return { ...behavior, save, restore: ({ count }: { count: number }) => behavior.restore(count) };
};

/** Starts the cell `counts`, with one key in one partition. */
export const startCounts = ({ nats, env }: Host, more?: Partial<PartitionedOptions>, behavior = counting()) =>
  env.startCell("counts", nats.partitioned("counts", behavior, { key: () => "k", partitions: 1, ...more }));

export const countOf = ({ env }: Host) => env.request("counts", "count?", undefined, { timeout: "1 minute" });

/** Sends events, each in a log entry of its own. */
export const addEach = ({ env }: Host, count: number, payload?: unknown) =>
  Effect.replicateEffect(Effect.andThen(env.emit("counts", "add", payload), env.drain), count);

/** Waits until the partition shows a problem that matches. */
export const problemOf = ({ env }: Host, pattern: RegExp) =>
  until(detailsOf(env, "counts"), ({ owned }: Untyped) => pattern.test(owned[0]?.problem ?? ""));
