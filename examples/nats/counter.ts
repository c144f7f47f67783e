import type { Ask } from "@tidewell/core/cells";
import type { DurableBehavior } from "@tidewell/core/cells/nats";

export interface Visits {
  visit: { page: string };
  "count?": Ask<{ page: string }, { count: number; pid: number }>;
}

/** Counts the visits to one page. `save` and `restore` are all that it needs to move between processes. */
export function counter(): DurableBehavior<Visits, Record<never, never>, number> {
  let count = 0;
  return {
    process: (event) => event.topic === "visit" ? count++ : event.respond({ count, pid: Deno.pid }),
    save: () => count,
    restore: (saved) => count = saved,
  };
}
