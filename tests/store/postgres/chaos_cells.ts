// The cells of the chaos test: a count for each key, with timers, and a second cell downstream.
import { Behaviors, type Cells, type Store } from "@tidewell/core/promises";

/** Emit these keys' turns, or stop at the next commit until SIGCONT. */
export type Command = { batch: number; events: Array<[key: string, turn: number]> } | "pause";

/** Each turn that this divides sets a timer. */
export const TIMER_EVERY = 5;

/** The first turn of this key, and each 25th after it, is a job that outlasts the lease. */
export const SLOW_KEY = "key 0";

/** `disorder` counts the events that came before one which their sender had emitted earlier. */
const empty = () => ({ count: 0, sum: 0, timers: 0, disorder: 0, lastOrder: {} as Record<string, number> });

export async function startCounting(
  env: Awaited<ReturnType<typeof Cells.environment>>,
  store: Store,
  work = (_turn: number): unknown => undefined,
) {
  const tallies = Behaviors.keyed((event) => event.payload.key, () => {
    let state = empty();
    return {
      process(event, context) {
        const { topic, payload: { key, turn, sender, order } } = event;
        if (topic === "count?") return void event.respond(state);
        if (topic === "timer") {
          state.timers++;
          return void context.emit("fired", { key, turn });
        }
        state.count++;
        state.sum += turn;
        if (order < state.lastOrder[sender]) state.disorder++;
        state.lastOrder[sender] = order;
        if (topic === "count" && turn % TIMER_EVERY === 0) context.schedule(10 * turn, "timer", { key, turn });
        if (topic === "count" && key === SLOW_KEY && turn % 25 === 1) return work(turn);
      },
      save: () => state,
      restore: (saved) => void (state = saved as typeof state),
    };
  });
  const fired = await env.startCell("fired", tallies, { store });
  const counts = await env.startCell("counts", tallies, {
    store,
    concurrency: 4,
    subscribers: [fired],
    rememberIds: { count: 100_000 },
  });
  return { counts, fired };
}
