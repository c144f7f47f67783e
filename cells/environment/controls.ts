// The environment's calls that look at a cell's events and act on them. Their checks throw.
import * as Stream from "effect/Stream";
import { Effect } from "../../loop/effect.ts";
import { choiceOption, countOption, describe, flagOption, knownOptions, withResolvers } from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import type { Action } from "../../store/internal.ts";
import { keyedSpecOf } from "../api/builtin.ts";
import { idOption } from "../api/delivery.ts";
import { Inactive } from "../api/errors.ts";
import type { NotifyOptions } from "../api/workflow.ts";
import type { EventPage, EventRecord, EventSelection, EventWatch } from "../api/queue.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { Controls, Found } from "../kernel/executor.ts";
import { controlsOf } from "../messaging/memory_controls.ts";
import { refuseOnBroker } from "../messaging/sending.ts";
import * as Watchers from "../messaging/watchers.ts";

export const EVENT_STATES = [
  "waiting",
  "running",
  "retrying",
  "scheduled",
  "suspended",
  "dead",
  "done",
  "cancelled",
] as const;

const LARGEST_PAGE = 10_000;

export function getEvent(cell: RunningCell, id: string): Effect.Effect<EventRecord | undefined, unknown> {
  idOption(id);
  return withControls(cell, "getEvent", async (controls) => {
    const found = (await controls.find({ ids: [id] }, 0, Infinity)).at(-1);
    return found && await withSteps(cell, found);
  });
}

export function notify(
  cell: RunningCell,
  id: string,
  name: string,
  payload: unknown,
  options: NotifyOptions,
): Effect.Effect<boolean, unknown> {
  knownOptions(options, ["id"]);
  idOption(id);
  idOption(name, "name");
  const messageId = options.id === undefined ? undefined : idOption(options.id);
  const { store } = cell.settings.work ?? {};
  if (!store?.isRemote && !store?.workflow) throw new InvalidOption("cell", "a workflow", cell.id);
  return withControls(cell, "notify", () => cell.executor!.records!.notify(id, name, payload, messageId));
}

export function listEvents(cell: RunningCell, page: EventPage): Effect.Effect<EventRecord[], unknown> {
  knownOptions(page, ["state", "key", "topic", "after", "limit"]);
  const state = page.state === undefined ? undefined : choiceOption("state", page.state, EVENT_STATES);
  const { topic } = page;
  if (topic !== undefined && typeof topic !== "string") throw new InvalidOption("topic", "a string", topic);
  const key = keyOption(page.key);
  const after = countOption("after", page.after, 0, 0);
  const limit = countOption("limit", page.limit, 100, 1, LARGEST_PAGE);
  return withControls(
    cell,
    "listEvents",
    async (it) => (await it.find({ state, key }, after, limit, topic)).map(recordOf),
  );
}

export function resultOf(cell: RunningCell, id: string): Effect.Effect<unknown, unknown> {
  refuseOnBroker(cell, "answer resultOf");
  return Watchers.resultOf(cell, idOption(id), false);
}

export function watch(cell: RunningCell, id: string): EventWatch {
  idOption(id);
  refuseOnBroker(cell, "answer watch");
  const records = { [Symbol.asyncIterator]: () => changesOf(cell, id) };
  return { ...records, stream: Stream.fromAsyncIterable(records, (error) => error as Error) }; // The library makes each.
}

export function act(
  cell: RunningCell,
  action: Action,
  selection: EventSelection & { force?: boolean },
): Effect.Effect<number, unknown> {
  const fields = action === "purge" ? ["key"] : ["ids", "key"];
  if ((selection?.ids ?? selection?.key) === undefined) {
    throw new InvalidOption(fields.join(" or "), `given to ${action}`, selection);
  }
  knownOptions(selection, action === "cancel" ? [...fields, "force"] : fields);
  const isForced = flagOption("force", selection.force);
  const { ids } = selection;
  if (ids !== undefined && !Array.isArray(ids)) throw new InvalidOption("ids", "a list of ids", ids);
  const picker = { ids: ids?.map((id) => idOption(id)), key: keyOption(selection.key) };
  return withControls(cell, action, (controls) => controls.act(isForced ? "kill" : action, picker));
}

export function setPaused(cell: RunningCell, isPaused: boolean): Effect.Effect<void, unknown> {
  return withControls(cell, isPaused ? "pause" : "resume", (controls) => controls.setPaused(isPaused));
}

export function stateOf(cell: RunningCell, given: string | number | undefined): Effect.Effect<unknown, unknown> {
  const key = keyOption(given);
  const store = cell.settings.work?.store;
  const isKeyed = (store ? store.keyed : keyedSpecOf(cell.behavior)) !== undefined;
  if (!store?.isRemote && isKeyed === (key === undefined)) {
    throw new InvalidOption(
      "key",
      isKeyed ? "given for a cell with `keyed`" : "left out for a cell without `keyed`",
      given,
    );
  }
  return withControls(cell, "stateOf", (controls) => controls.stateOf(key));
}

function withControls<A>(
  cell: RunningCell,
  name: string,
  call: (controls: Controls) => Promise<A>,
): Effect.Effect<A, unknown> {
  refuseOnBroker(cell, `answer ${name}`);
  const controls = controlsOf(cell);
  return Effect.tryPromise({ try: () => call(controls), catch: (error) => error });
}

function keyOption(key: string | number | undefined): string | undefined {
  if (key === undefined || typeof key === "string") return key;
  if (typeof key === "bigint" || (typeof key === "number" && !Number.isNaN(key))) return String(key);
  throw new InvalidOption("key", "a string or a number", key);
}

function recordOf({ answer: _answer, entries: _entries, ...record }: Found): EventRecord {
  return Object.defineProperty(record, "toJSON", TO_JSON);
}

async function withSteps(cell: RunningCell, found: Found): Promise<EventRecord> {
  if (found.entries === undefined) return recordOf(found);
  if (cell.executor === undefined) throw new Inactive("cell", cell.id);
  const steps = await cell.executor.records!.stepsOf(found);
  return recordOf({ ...found, steps: steps.map((step) => Object.defineProperty(step, "toJSON", TO_JSON)) });
}

/** A record often goes into a response as it is. Plain JSON would show an error as `{}`. */
const TO_JSON = {
  value(this: { readonly error: unknown }): object {
    return { ...this, error: this.error === undefined ? undefined : describe(this.error) };
  },
};

/** Unlike a generator, it ends at a `return` while a `next` is still waiting. */
function changesOf(cell: RunningCell, id: string): AsyncIterator<EventRecord> {
  const DONE = { done: true, value: undefined } as const;
  let shown: string | undefined;
  let isOver = false;
  let stop = (): void => {};
  return {
    next() {
      if (isOver) return Promise.resolve(DONE);
      const { promise, resolve, reject } = withResolvers<IteratorResult<EventRecord>>();
      // While the steps are being read, a later change is left for the next call.
      let isTaken = false;
      const unfollow = Watchers.follow(cell, id, {
        see(found) {
          const { serial, state, attempts, entries, dueAt } = found;
          const summary = `${serial} ${state} ${attempts} ${entries} ${state === "scheduled" && dueAt}`;
          if (isTaken || summary === shown) return;
          isTaken = true;
          shown = summary;
          isOver = Watchers.hasEnded(found);
          resolve(withSteps(cell, found).then((value) => ({ value })));
        },
        fail: reject,
      });
      stop = () => resolve(DONE);
      return promise.finally(unfollow);
    },
    return() {
      isOver = true;
      stop();
      return Promise.resolve(DONE);
    },
  };
}
