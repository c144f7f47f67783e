import { Behaviors, type Untyped } from "@tidewell/core/promises";

/** The durable work of every side: one counter for each key, which answers with its new count. */
export const counters = Behaviors.keyed((event) => event.payload.key, () => {
  let count = 0;
  return {
    process(event: Untyped) {
      count++;
      if (event.isRequest) event.respond(count);
    },
    save: () => count,
    restore: (saved: number) => void (count = saved),
  };
});
