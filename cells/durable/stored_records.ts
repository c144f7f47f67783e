import { Exit } from "../../loop/effect.ts";
import {
  type Action,
  FEW,
  MESSAGE,
  MOST_MESSAGES,
  type Notified,
  OPEN_STATES,
  PAGE,
  STATES,
  TIMED_STATES,
} from "../../store/internal.ts";
import type { Fate, ListedDeadLetter } from "../api/dead_letter.ts";
import type { Delivery } from "../api/delivery.ts";
import type { Envelope } from "../api/event.ts";
import { Cancelled, Inactive, MailboxFull, NotDurable, UnknownEvent } from "../api/errors.ts";
import type { StepRecord } from "../api/queue.ts";
import type { Found, Loan, Picker, StoredRecords } from "../kernel/executor.ts";
import { keyIn } from "../messaging/open_events.ts";
import { filterOf, recordOf } from "./event_records.ts";
import { LINGER } from "./fetcher.ts";
import {
  codecOf,
  decodeReason,
  decodeState,
  encodeInput,
  encodeName,
  letterOf,
  newId,
  readOrNothing,
  type ReplyAddress,
  SHARED,
} from "./formats.ts";
import { encodeMessage, stepsOf } from "./history.ts";
import { rowOf } from "./rows.ts";
import { noteUse } from "./start_gate.ts";
import { sleep } from "./wakeup.ts";
import type { Worker } from "./worker.ts";

const PAGE_BYTES = 16 * 2 ** 20;

/** The events and the dead letters of a durable cell, and what it owes. They are read from its store when asked for. */
export class Records implements StoredRecords {
  constructor(readonly worker: Worker) {}

  async lend(): Promise<Loan> {
    await this.worker.committer.open();
    return this.worker.committer;
  }

  async list(after: number, limit: number): Promise<ListedDeadLetter[]> {
    const { cell, committer, name } = this.worker;
    await committer.open();
    const rows = await committer.session.listDead(name, after, { rows: limit, bytes: PAGE_BYTES });
    return rows.map(({ place, data, error, ended, failures }) => {
      return {
        cell: cell.id,
        event: letterOf(data),
        reason: decodeReason(error),
        time: ended,
        attempts: failures,
        serial: place,
      };
    });
  }

  redrive(ids: ReadonlyArray<string> | undefined, limit: number): Promise<number> {
    return this.#remove(true, ids, limit);
  }

  drop(ids: ReadonlyArray<string> | undefined, limit: number): Promise<number> {
    return this.#remove(false, ids, limit);
  }

  async fateOf(id: string): Promise<Fate | undefined> {
    const state = (await this.find({ ids: [id] }, 0, Infinity)).at(-1)?.state;
    return state === "scheduled" || state === "retrying" || state === "suspended" ? "waiting" : state;
  }

  async find(picker: Picker, after: number, limit: number, topic?: string): Promise<Found[]> {
    const found = picker.ids && await this.#find(picker, after, limit, topic);
    if (found && found.length >= picker.ids!.length) return found;
    // The commit takes in what a user's transaction has emitted.
    await this.worker.refresh();
    return await this.#find(picker, after, limit, topic);
  }

  async act(action: Action, picker: Picker): Promise<number> {
    const { worker, worker: { cell, committer, name } } = this;
    const states = action === "runNow" ? TIMED_STATES : action === "purge" ? STATES : OPEN_STATES;
    const { timers } = cell.network;
    const deadline = timers.now + cell.settings.emitTimeout;
    await worker.refresh();
    const since = committer.now;
    const filter = { ...filterOf(picker), states };
    const endsKey = action !== "runNow" && !picker.ids;
    const askers = endsKey ? await this.#askersOf(picker) : [];
    const unstored = endsKey ? worker.fetcher.bypassingOf([filter.key]) : [];
    let count: number | null;
    while ((count = await committer.session.control(name, action, filter, since)) === null) {
      if (!worker.status?.youngest || timers.now > deadline) {
        throw new NotDurable(
          cell.id,
          "find a key's events before a worker has given them their keys",
          "Start one first",
        );
      }
      await sleep(cell.network, 20);
      await worker.refresh();
    }
    for (const to of askers) worker.sendAnswer({ to, outcome: Exit.fail(new Cancelled(cell.id)) });
    if (action === "purge") cell.network.deadLetters.forget(cell.id, (event) => keyIn(cell, event) === picker.key);
    await worker.refresh();
    for (const id of picker.ids ?? []) cell.cold!.onEnd?.(id);
    return count + unstored.filter(({ isCancelled }) => isCancelled).length;
  }

  encodeInput(payload: unknown): string | undefined {
    return encodeInput(payload);
  }

  noteWait(): void {
    noteUse(this.worker.cell.network, "wait");
  }

  isClaimed(id: string): boolean {
    return this.worker.fetcher.ids.has(JSON.stringify(id));
  }

  async notify(id: string, name: string, payload: unknown, messageId: string = newId()): Promise<boolean> {
    const { worker, worker: { cell, committer } } = this;
    const message = { id: MESSAGE + encodeName("id", messageId), data: encodeMessage(name, payload) };
    const send = (): Promise<Notified> =>
      committer.session.notify(worker.name, encodeName("id", id), message, committer.now);
    await committer.open();
    let answer = await send();
    // The commit takes in what a user's transaction has emitted.
    if (answer === "unknown") answer = await worker.refresh().then(send);
    if (answer === "unknown") throw new UnknownEvent(cell.id, id, "open run");
    if (answer === "full") throw new MailboxFull(cell.id, MOST_MESSAGES, "messages");
    // So that `drain` knows of the run that has woken.
    await worker.refresh().catch(() => {});
    return answer === "taken";
  }

  stepsOf(run: Found): Promise<StepRecord[]> {
    return stepsOf(this.worker.committer.session, this.worker.name, run);
  }

  async setPaused(isPaused: boolean): Promise<void> {
    const { worker, worker: { cell, committer, name } } = this;
    await committer.open();
    await committer.session.setPaused(name, isPaused);
    await worker.refresh();
    // By then the others have begun what they had claimed, or given it back.
    const others = (worker.status?.workers ?? 0) - Math.sign(worker.id);
    if (isPaused && others > 0) await sleep(cell.network, 2 * LINGER);
  }

  async stateOf(key: string | undefined): Promise<unknown> {
    const { cell, committer, name } = this.worker;
    await committer.open();
    const asked = { key: key === undefined ? SHARED : encodeName("key", key), revision: -1 };
    const { data, parts } = (await committer.session.readStates(name, [asked], 1))[0]!;
    if (parts.length > 1) {
      throw new NotDurable(cell.id, "show a state that is stored by its events", "Ask for it with a request");
    }
    return data === null ? undefined : decodeState(codecOf({}), parts[0] ?? data).state;
  }

  async statementFor(event: Envelope, delivery: Delivery): Promise<[string, Array<string | null>]> {
    const { committer, name } = this.worker;
    await committer.open();
    const { data, id, due, priority } = rowOf(this.worker, event, delivery).row;
    return committer.session.statementFor(name, { data, id, due, priority });
  }

  async redirect(from: string, to: string | null): Promise<number> {
    const { committer, name } = this.worker;
    // This gives back what a subscriber's stop has just cut off.
    await this.worker.refresh();
    const count = await committer.session.redirect(name, encodeName("subscriber", from), to && encodeName("to", to));
    await this.worker.refresh();
    return count;
  }

  /** Who waits for an answer to the events of a key. */
  async #askersOf(picker: Picker): Promise<ReplyAddress[]> {
    const { committer, name } = this.worker;
    const filter = { ...filterOf(picker), states: OPEN_STATES.filter((state) => state !== "scheduled") };
    const askers: ReplyAddress[] = [];
    for (let after = 0;;) {
      const rows = await committer.session.listEvents(name, filter, after, { ...PAGE, rows: FEW }, committer.now);
      if (rows.length === 0) return askers;
      after = rows.at(-1)!.serial;
      for (const { id, data } of rows) {
        const reply = id === null && data.includes('"reply":') ? readOrNothing(data)?.reply : undefined;
        if (reply !== undefined) askers.push(reply);
      }
    }
  }

  /** Some filters are applied here, so it reads on until the page is full. */
  async #find(picker: Picker, after: number, limit: number, topic: string | undefined): Promise<Found[]> {
    const { worker, worker: { committer, name } } = this;
    await committer.open();
    const found: Found[] = [];
    const page = { rows: topic === undefined ? Math.min(limit, PAGE.rows) : PAGE.rows, bytes: PAGE.bytes };
    const most = Math.min(limit, picker.ids?.length ?? Infinity);
    while (found.length < most) {
      const rows = await committer.session.listEvents(name, filterOf(picker), after, page, committer.now);
      if (rows.length === 0) break;
      after = rows.at(-1)!.serial;
      const { unbegun } = worker.fetcher;
      const records = rows.map((row) => recordOf(row, unbegun));
      found.push(
        ...records.filter((it) => (picker.state ?? it.state) === it.state && (topic ?? it.topic) === it.topic),
      );
    }
    return found.slice(0, limit);
  }

  /** Letters that are made meanwhile are left alone, so that a redrive of events that fail again has an end. */
  async #remove(redrives: boolean, ids: ReadonlyArray<string> | undefined, limit: number): Promise<number> {
    const { worker, worker: { cell, committer, name } } = this;
    const encoded = ids?.map((id) => encodeName("id", id)) ?? null;
    await committer.open();
    // To answer 0 would say that there was no such letter.
    if (!cell.mailbox.isOpen) throw new Inactive("cell", cell.id);
    let count = 0;
    for (let upTo: number | null = null; count < limit && cell.mailbox.isOpen;) {
      const step = Math.min(PAGE.rows, limit - count);
      const removed = await committer.session.removeDead(
        name,
        { ids: encoded, upTo, limit: step },
        redrives ? committer.now : null,
      );
      cell.network.deadLetters.forgetForeign(cell.id, ids, removed.count);
      count += removed.count;
      upTo = removed.upTo;
      await worker.refresh();
      if (removed.count < step) break;
    }
    return count;
  }
}
