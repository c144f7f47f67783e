import type * as Duration from "effect/Duration";
import type { BehaviorFactory } from "../../api/behavior.ts";
import type { CellEvent } from "../../api/event.ts";
import type { AnyTopics } from "../../api/protocol.ts";
import type { Callback } from "../base/callbacks.ts";
import { andThen } from "../base/steps.ts";
import { type AnyContext, stateful } from "../base/implementation.ts";
import { type Group, withinOption } from "../base/timing.ts";

/** The options of `pair`, `sequence` and `combo`. */
export interface DetectionOptions {
  /** How long after the first match the last must have come, by the clock. The default is no limit. */
  readonly within?: Duration.Input;
}

/** What a behavior emits that looks for a pattern of events: the pattern, under its own name, or what it had so far. */
export type DetectionOutput<Name extends string, In = AnyTopics> = {
  readonly [Topic in Name | "timeout" | "unfinished"]: Group<In>;
};

/** One try at finding a pattern. */
export interface Search {
  /** Gives it an event, which it may keep. It returns Work. */
  offer(event: CellEvent): unknown;
  /** The events that it has kept, one for each test that has been met, in the order of the tests. */
  readonly found: ReadonlyArray<CellEvent>;
}

/** Makes a behavior that runs one search at a time, until it has an event for each test or its time is up. */
export function detecting<In, Out, R>(
  name: string,
  tests: ReadonlyArray<Callback>,
  options: DetectionOptions,
  startSearch: (tests: ReadonlyArray<Callback>) => Search,
): BehaviorFactory<In, Out, R> {
  const within = withinOption(options);
  return stateful((alarm) => {
    let search = startSearch(tests);
    let start: number | undefined;
    const finish = (topic: string, context: AnyContext): void => {
      const group = { start, end: context.now, events: search.found };
      alarm.cancel();
      search = startSearch(tests);
      start = undefined;
      context.emit(topic, group, { scene: group.events.at(-1)!.scene ?? null });
    };
    return {
      take: (event, context) =>
        andThen(search.offer(event), () => {
          const { length } = search.found;
          if (length > 0 && start === undefined) {
            start = context.now;
            alarm.set(context, within, () => finish("timeout", context));
          }
          if (length === tests.length) finish(name, context);
        }),
      flush: (context) => start !== undefined && finish("unfinished", context),
      details: () => ({ held: search.found.length }),
    };
  });
}

/** Looks for a match of each test in turn. */
export function searchInOrder(tests: ReadonlyArray<Callback>): Search {
  const found: CellEvent[] = [];
  return { found, offer: (event) => andThen(tests[found.length](event), (matches) => matches && found.push(event)) };
}
