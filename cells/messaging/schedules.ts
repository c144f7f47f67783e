/**
 * The events that wait in memory for their time: delayed emits, and what a behavior has scheduled.
 *
 * What must hold: each ends in exactly one way. It runs, is cancelled or replaced, or becomes a dead letter at a stop.
 * One that is due queues like a timer's call, behind the events accepted by then, and those can still cancel it.
 */
import { IntrusiveList, type Timer } from "../../loop/internal.ts";
import type { Due } from "../api/due.ts";
import { Inactive, MailboxFull } from "../api/errors.ts";
import type { Envelope } from "../api/event.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { OpenEvent, Scheduled } from "../kernel/executor.ts";
import { nextSerial } from "./serials.ts";

/** The most that one cell keeps. */
const MAX_SCHEDULED = 100_000;

class Entry {
  previous: Entry | undefined;
  next: Entry | undefined;
  /** It is set until the event is due. */
  timer: Timer | undefined;
  isPending = true;
  readonly serial = nextSerial();

  constructor(
    readonly event: Envelope,
    readonly name: string | undefined,
    readonly createdAt: number,
    readonly due: Due,
  ) {}
}

/** The scheduled events of one start of a cell. */
export class Schedules implements Scheduled {
  readonly #entries = new IntrusiveList<Entry>();
  readonly #byName = new Map<string, Entry>();

  constructor(readonly cell: RunningCell) {}

  get size(): number {
    return this.#entries.size;
  }

  /** Schedules an event, in place of the one that has its key and this name. It throws `MailboxFull`. */
  add(event: Envelope, due: Due, name: string | undefined): void {
    const { cell } = this;
    if (name !== undefined) this.cancel(event.key, name);
    if (this.size >= MAX_SCHEDULED) throw new MailboxFull(cell.id, MAX_SCHEDULED, "schedules");
    const entry = new Entry(
      event,
      name === undefined ? undefined : fullName(event.key, name),
      cell.network.clock.currentTimeMillisUnsafe(),
      due,
    );
    this.#entries.add(entry);
    if (entry.name !== undefined) this.#byName.set(entry.name, entry);
    if (!cell.mailbox.isOpen || cell.network.closedError) this.#giveUp(entry, this.#stopError());
    else if ("at" in due) entry.timer = cell.network.timers.at(due.at, () => this.#enqueue(entry));
    else entry.timer = cell.network.timers.after(due.delay, () => this.#enqueue(entry));
  }

  cancel(key: string | undefined, name: string): void {
    const entry = this.#byName.get(fullName(key, name));
    if (entry !== undefined) this.#claim(entry);
  }

  openEvents(): OpenEvent[] {
    return this.#entries.list().map((entry) => {
      const { event, serial, createdAt, due, timer } = entry;
      const open = { event, serial, createdAt, key: event.key, attempts: 0, withdraw: () => this.#claim(entry) };
      if (timer === undefined) return { ...open, state: "waiting" };
      const runNow = (): void => {
        timer.cancel();
        this.#enqueue(entry);
      };
      return { ...open, state: "scheduled", dueAt: "at" in due ? due.at : createdAt + due.delay, runNow };
    });
  }

  cutOff(): void {
    if (this.size === 0) return;
    const reason = this.#stopError();
    for (const entry of this.#entries.list()) if (entry.timer !== undefined) this.#giveUp(entry, reason);
  }

  discard(reason: unknown): void {
    for (const entry of this.#entries.list()) this.#giveUp(entry, reason);
  }

  #enqueue(entry: Entry): void {
    const { cell } = this;
    entry.timer = undefined;
    if (cell.executor) cell.executor.addScheduled(entry.event, () => this.#claim(entry));
    else cell.addDueTimer(() => this.#claim(entry) ? cell.processNow(entry.event) : undefined);
  }

  /** Takes an entry off the list. Returns whether it was still there. */
  #claim(entry: Entry): boolean {
    if (!entry.isPending) return false;
    entry.isPending = false;
    entry.timer?.cancel();
    this.#entries.remove(entry);
    if (entry.name !== undefined) this.#byName.delete(entry.name);
    return true;
  }

  #giveUp(entry: Entry, reason: unknown): void {
    if (!this.#claim(entry)) return;
    this.cell.mailbox.countBypass();
    this.cell.leaveUndone(entry.event, reason);
  }

  #stopError(): Error {
    return this.cell.network.closedError ?? new Inactive("cell", this.cell.id);
  }
}

/** Returns the schedules of a cell's present start. */
export function schedulesOf(cell: RunningCell): Schedules {
  const cold = cell.ensureCold();
  cold.schedules ??= new Schedules(cell);
  return cold.schedules as Schedules; // Only this function sets it.
}

/** Has a cell without an executor run an event again later. It counts as accepted once, at that time. */
export function postpone(cell: RunningCell, event: Envelope, due: Due): void {
  try {
    schedulesOf(cell).add(event, due, undefined);
    cell.mailbox.uncount();
  } catch (error) {
    cell.deadLetter(event, error);
  }
}

function fullName(key: string | undefined, name: string): string {
  return key === undefined ? `:${name}` : `${key.length}:${key}${name}`;
}
