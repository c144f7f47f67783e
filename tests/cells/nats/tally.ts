import type { Ask } from "@tidewell/core/cells";
import type { DurableBehavior } from "@tidewell/core/cells/nats";

export interface TallyIn {
  add: { key: string; amount: number };
  "total?": Ask<{ key: string }, number>;
}

export interface TallyOut {
  total: { key: string; total: number };
}

/** Sums amounts by key. It serves one key or many, so it runs unchanged in a cell, in workers and in partitions. */
export default function tally(): DurableBehavior<TallyIn, TallyOut, Map<string, number>> {
  let totals = new Map<string, number>();
  return {
    process(event, { emit }) {
      const { key } = event.payload;
      if (event.topic === "total?") return event.respond(totals.get(key) ?? 0);
      totals.set(key, (totals.get(key) ?? 0) + event.payload.amount);
      emit("total", { key, total: totals.get(key)! });
    },
    save: () => totals,
    restore: (saved) => totals = saved,
  };
}
