import type { CellEvent } from "@tidewell/core/cells";
import type { DurableBehavior } from "@tidewell/core/cells/nats";

export const OPTIONS = {
  key: ({ payload }: CellEvent) => payload.key,
  partitions: 8,
  lease: "2 seconds",
  timeout: "10 minutes",
} as const;

/** Counts a key's events, and those that came out of turn. It marks every tenth. `hold` may keep an event waiting. */
export const counter = (hold?: () => Promise<void> | undefined) => (key: string): DurableBehavior => {
  let state = { count: 0, outOfTurn: 0 };
  return {
    process(event, { emit }) {
      if (event.isRequest) return event.respond(state);
      if (++state.count !== event.payload.turn) state.outOfTurn++;
      if (state.count % 10 === 0) emit("mark", `${key} ${state.count}`);
      return hold?.();
    },
    save: () => state,
    restore: (saved: typeof state) => state = saved,
  };
};
