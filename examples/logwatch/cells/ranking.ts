import type { Ask, Behavior, Behaviors } from "@tidewell/core/cells";

/** The key that a full counter counts new keys under. No path has a `?`, and no client a space. */
export const NO_ROOM = "? no room";

export interface Ranking {
  /** The ten highest counts. Equal ones are in the order of their keys. */
  readonly top: ReadonlyArray<Count>;
  readonly keys: number;
  /** How many events had a key for which there was no room. */
  readonly unplaced: number;
}

type Count = Behaviors.CounterOutput["count"];

const byRank = (a: Count, b: Count): number => b.count - a.count || (a.key < b.key ? -1 : 1);

/** Follows a counter and keeps its leaders, so that the page need not copy and sort every count each second. */
export function ranking(): Behavior<Behaviors.CounterOutput & { "ranking?": Ask<void, Ranking> }> {
  let top: Count[] = [];
  let keys = 0;
  let unplaced = 0;

  return {
    pure: true,
    save: () => ({ top, keys, unplaced }),
    restore(saved) {
      ({ top, keys, unplaced } = saved);
    },
    process(event) {
      if (event.topic === "ranking?") return event.respond({ top: [...top], keys, unplaced });
      const risen = event.payload;
      if (risen.key === NO_ROOM) return void unplaced++;
      if (risen.count === 1) keys++;
      if (top.length === 10 && byRank(risen, top[9]) > 0) return;
      let place = top.findIndex(({ key }) => key === risen.key);
      if (place < 0) place = Math.min(top.length, 9);
      for (; place > 0 && byRank(risen, top[place - 1]) < 0; place--) top[place] = top[place - 1];
      top[place] = risen;
    },
  };
}
