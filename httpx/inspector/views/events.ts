// Answers `events.json`.
import {
  chainOf,
  EVENT_STATES,
  type Found,
  merged,
  type Queue,
  StoredQueue,
  waitsOf,
} from "../../../cells/operator/internal.ts";
import type { StepRecord } from "../../../cells/mod.ts";
import { describe } from "../../../loop/internal.ts";
import { HttpError } from "../../mod.ts";
import type { EventRow, EventsReport, Place, StepRow } from "../events_report.ts";
import { choiceIn, countIn } from "./query.ts";
import type { Stores } from "../sampling/stores.ts";

/** For how many milliseconds a request looks for what no index has. */
const EFFORT = 250;

const MOST_FOUND = 50;
const MOST_STEPS = 200;

/** How many characters of a value a list shows, and an event by itself. */
const BRIEF = 200;
const FULL = 20_000;

type Showing = Pick<EventsReport, "events"> & Partial<EventsReport>;

/** It throws an `HttpError`. */
export async function eventsReport(stores: Stores, query: URLSearchParams, now: number): Promise<EventsReport> {
  const deadline = performance.now() + EFFORT;
  const [find, cell, store, environment] = ["find", "cell", "store", "environment"].map((it) =>
    query.get(it) ?? undefined
  );
  const none = { time: now, place: null, next: null, unfinished: [], run: null };
  if (cell === undefined && find !== undefined) return { ...none, ...await search(stores, find, deadline) };
  if (cell === undefined || (store ?? environment) === undefined) {
    throw new HttpError(400, 'Give "find", or "cell" with "store" or "environment"');
  }
  const [queue, place] = await stores.queueAt({ store, environment, cell });
  const showing = await (query.has("event") ? one : page)(queue, place, query, deadline, stores.settings.payloads);
  return { ...none, place, ...(queue instanceof StoredQueue && { time: queue.store.now }), ...showing };
}

/** The indexes of all cells come first, so that a large cell does not hide the others. */
async function search(stores: Stores, pasted: string, deadline: number): Promise<Showing> {
  const queues = await stores.allQueues();
  const [events, unfinished]: [EventRow[], Place[]] = [[], []];
  const key = pasted.trim();
  const indexed = await Promise.all(queues.map(async ([queue]) => {
    return merged(...await Promise.all(Array.from(new Set([key, pasted]), (text) => queue.lookUp(text, MOST_FOUND))));
  }));
  for (const [at, [queue, place]] of queues.entries()) {
    const share = performance.now() + (deadline - performance.now()) / (queues.length - at);
    const isLate = performance.now() >= deadline && queue instanceof StoredQueue;
    const scan = (key: string) => queue.list({ key, after: 0, limit: MOST_FOUND }, share);
    let scanned = isLate ? undefined : await scan(key);
    if (key !== pasted && scanned?.next === null && scanned.events.length === 0) scanned = await scan(pasted);
    const found = merged(indexed[at], scanned?.events ?? []);
    const room = MOST_FOUND - events.length;
    if (scanned?.next !== null || found.length > room) unfinished.push(place);
    events.push(...found.slice(0, room).map((event) => rowOf(event, place, stores.settings.payloads && BRIEF)));
  }
  return { events, unfinished: unfinished.slice(0, MOST_FOUND) };
}

async function page(
  queue: Queue,
  place: Place,
  query: URLSearchParams,
  deadline: number,
  payloads: boolean,
): Promise<Showing> {
  const { events, next, isCut } = await queue.list({
    state: query.has("state") ? choiceIn(query, "state", EVENT_STATES) : undefined,
    key: query.get("key") ?? undefined,
    topic: query.get("topic")?.trim() || undefined,
    after: countIn(query, "after", 0, Number.MAX_SAFE_INTEGER),
    limit: Math.max(1, countIn(query, "limit", 100, 1000)),
  }, deadline);
  return { events: events.map((it) => rowOf(it, place, payloads && BRIEF)), next, unfinished: isCut ? [place] : [] };
}

async function one(
  queue: Queue,
  place: Place,
  query: URLSearchParams,
  deadline: number,
  payloads: boolean,
): Promise<Showing> {
  const serial = query.has("serial") ? countIn(query, "serial", 0, Number.MAX_SAFE_INTEGER) : undefined;
  const event = await queue.get(query.get("event")!, serial, deadline);
  if (event === undefined) return { events: [] };
  const all = await queue.stepsOf(event);
  const open = all.filter(({ endedAt }) => endedAt === undefined);
  const kept = new Set([...open, ...all.toReversed()].slice(0, MOST_STEPS + open.length).slice(0, 2 * MOST_STEPS));
  const steps = all.filter((step) => kept.has(step)).map((step) => stepRow(step, payloads && BRIEF));
  const run = { steps, omitted: all.length - steps.length, waitsFor: waitsOf(event, open).slice(0, MOST_STEPS) };
  return { events: [rowOf(event, place, payloads && FULL)], run: event.entries === undefined ? null : run };
}

/** `room` is how many characters of a value may be shown. */
function rowOf(
  { payload, result, error, answer, entries: _, ...event }: Found,
  place: Place,
  room: number | false,
): EventRow {
  return {
    ...event,
    // Mail wakes a run by making it due since ever.
    dueAt: event.dueAt || undefined,
    place,
    chain: error === undefined ? [] : chainOf(error),
    payload: room && payload !== undefined ? describe(payload, room) : undefined,
    result: room && answer === "result" ? describe(result, room) : undefined,
  };
}

function stepRow({ result, error, ...step }: StepRecord, room: number | false): StepRow {
  const chain = error === undefined ? [] : chainOf(error);
  return { ...step, chain, result: room && result !== undefined ? describe(result, room) : undefined };
}
