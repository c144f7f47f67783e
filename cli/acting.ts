// The commands that change a store.
import { once } from "node:events";
import process from "node:process";
import { createInterface } from "node:readline";
import type { Found, StoredQueue } from "../cells/operator/internal.ts";
import { printable } from "../loop/internal.ts";
import { counted, type Output } from "./output.ts";
import { noSuchEvent } from "./reading.ts";
import { type Flags, Refusal, UsageError } from "./usage.ts";

export async function emit(queue: StoredQueue, [topic, text]: ReadonlyArray<string>, flags: Flags): Promise<Output> {
  const { id = crypto.randomUUID() } = flags;
  if (topic === "") throw new UsageError("The topic is empty");
  if (id === "" || id.length > 256) throw new UsageError("--id must have 1 to 256 characters");
  const isNew = await queue.emit(topic, text === undefined ? undefined : payloadOf(text), id);
  return {
    json: { id, isNew },
    lines: [isNew ? id : `"${queue.cell}" already has an event "${id}", and nothing was added`],
  };
}

export async function setPaused(queue: StoredQueue, isPaused: boolean): Promise<Output> {
  await queue.setPaused(isPaused);
  return { json: { cell: queue.cell, isPaused }, lines: [`${isPaused ? "Paused" : "Resumed"} "${queue.cell}"`] };
}

export async function cancel(queue: StoredQueue, ids: ReadonlyArray<string>, flags: Flags): Promise<Output> {
  const { events, faults } = await pick(queue, ids, ["waiting", "running", "retrying", "scheduled", "suspended"]);
  if (events.length > 1) await confirm(`cancel ${events.length} events`, flags);
  const cancelled = await queue.act("cancel", events.map(({ serial }) => serial));
  return { json: { cancelled }, lines: [`Cancelled ${counted(cancelled, "event")}`], faults };
}

export async function retry(queue: StoredQueue, ids: ReadonlyArray<string>, flags: Flags): Promise<Output> {
  const { events, faults } = await pick(queue, ids, ["dead", "retrying", "scheduled", "suspended"]);
  const steps = (await Promise.all(events.map((event) => queue.stepsOf(event)))).flat();
  const sleeps = steps.filter(({ kind, state }) => kind === "sleep" && state === "waiting").map(({ name }) =>
    `"${name}"`
  );
  // A sleep may be a deadline.
  if (sleeps.length > 0) await confirm(`end the sleep ${[...new Set(sleeps)].join(", ")} early`, flags);
  const dead = events.filter(({ state }) => state === "dead").map(({ id }) => id);
  const redriven = await queue.clear("redrive", flags.all ? undefined : dead, Number.MAX_SAFE_INTEGER);
  const ranNow = await queue.act("runNow", events.filter(({ state }) => state !== "dead").map(({ serial }) => serial));
  const lines = [
    ...redriven > 0 || ranNow === 0 ? [`Sent ${counted(redriven, "dead letter")} again`] : [],
    ...ranNow > 0 ? [`Ran ${counted(ranNow, "event")} now`] : [],
  ];
  return { json: { redriven, ranNow }, lines, faults };
}

export async function drop(queue: StoredQueue, ids: ReadonlyArray<string>, flags: Flags): Promise<Output> {
  const { events, faults } = await pick(queue, ids, ["dead"]);
  const count = flags.all ? queue.overview.counts.dead : events.length;
  if (count > 1) await confirm(`drop ${count} dead letters`, flags);
  // No more go than the question has counted.
  const dropped = await queue.clear("drop", flags.all ? undefined : events.map(({ id }) => id), count);
  return { json: { dropped }, lines: [`Dropped ${counted(dropped, "dead letter")}`], faults };
}

function payloadOf(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new UsageError(`The payload is no JSON: ${Object(error).message}`);
  }
}

/** The events with some ids that are in some states, and what is wrong with the other ids. */
async function pick(
  queue: StoredQueue,
  ids: ReadonlyArray<string>,
  states: ReadonlyArray<Found["state"]>,
): Promise<{ events: Found[]; faults: string[] }> {
  const [events, faults]: [Found[], string[]] = [[], []];
  for (const id of new Set(ids)) {
    const event = await queue.get(id, undefined, Infinity);
    if (event && states.includes(event.state)) events.push(event);
    else faults.push(event ? `"${id}" is ${event.state}, and was left as it is` : noSuchEvent(queue, id));
  }
  return { events, faults };
}

async function confirm(deed: string, { yes }: Flags): Promise<void> {
  if (yes) return;
  if (!process.stdin.isTTY) throw new Refusal(`This would ${deed}. Add --yes to go ahead`);
  process.stderr.write(printable(`This will ${deed}. Go ahead? [y/N] `));
  // The terminal itself edits the line, and turns Ctrl-C into a signal.
  const lines = createInterface({ input: process.stdin, terminal: false });
  const [answer] = await Promise.race([once(lines, "line"), once(lines, "close")]);
  lines.close();
  if (!/^\s*y(es)?\s*$/i.test(answer ?? "")) throw new Refusal("Nothing was changed");
}
