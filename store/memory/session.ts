import { StoreFailed, StoreLocked } from "../errors.ts";
import type { Records, RecordWrite, StoredRecord, WriteResult } from "../records.ts";
import type { IdRow, OutboxRow, StoredDeadRow, StoredEvent, StoredTimer, Usage } from "../rows.ts";
import type * as Store from "../session.ts";

const QUEUES = 16;

class Queue {
  epoch = 0;
  owner: MemorySession | undefined;
  isReleased = true;
  events: StoredEvent[] = [];
  timers: StoredTimer[] = [];
  outbox: OutboxRow[] = [];
  readonly states = new Map<string, string>();
}

/** What the sessions of one store share. */
export class Tables {
  readonly cells: string[] = [];
  readonly queues: Queue[] = [];
  readonly sessions: Set<MemorySession> = new Set();
  readonly ids: Map<string, IdRow> = new Map();
  readonly records: Map<string, StoredRecord> = new Map();
  dead: StoredDeadRow[] = [];
  serial = 0;

  constructor(readonly now: () => number) {}
}

const done = <A>(value: A): Promise<A> => Promise.resolve(value);
const cellOf = (queue: number): number => Math.floor(queue / QUEUES);
const queuesOf = (cell: number): number[] => Array.from({ length: QUEUES }, (_, n) => cell * QUEUES + n);
const byDue = (a: { due: number }, b: { due: number }): number => a.due - b.due;

function within<Row extends { size: number }>(rows: Row[], limit: Store.Limit): Row[] {
  let bytes = 0;
  return rows.slice(0, limit.rows).filter(({ size }) => (bytes += size) - size < limit.bytes);
}

/** A session on tables in memory. */
export class MemorySession implements Store.Session {
  readonly address: string = crypto.randomUUID();
  readonly hearsSignals = true;
  readonly records: Records;
  readonly #cells = new Set<number>();
  readonly #replies: string[] = [];
  #listener = (): void => {};
  #expires = 0;
  #serial = -Infinity;

  constructor(readonly tables: Tables, readonly lease: number) {
    tables.sessions.add(this);
    this.records = recordsIn(tables.records);
  }

  onSignal(listener: () => void): void {
    this.#listener = listener;
  }

  join(name: string): Promise<Store.StoredCell> {
    const { cells, queues } = this.tables;
    if (!cells.includes(name)) queues.push(...queuesOf(cells.push(name)).map(() => new Queue()));
    const cell = cells.indexOf(name);
    if (this.#cells.has(cell)) return Promise.reject(new StoreLocked("memory", `another cell ${name}`));
    this.#cells.add(cell);
    this.#renew();
    this.#signal(this.#members(cell));
    return done({ cell, queues: queuesOf(cell) });
  }

  leave(cell: number): Promise<void> {
    this.#cells.delete(cell);
    for (const queue of this.#queues(queuesOf(cell))) if (queue.owner === this) queue.owner = undefined;
    return done(this.#signal(this.#members(cell)));
  }

  poll(): Promise<Store.Poll> {
    this.#renew();
    const cells = [...this.#cells].map((cell) => {
      const members = this.#members(cell);
      const owned = queuesOf(cell).filter((id) => this.tables.queues[id].owner === this);
      return {
        cell,
        members: members.length,
        rank: members.indexOf(this),
        owned: owned.map((queue) => ({ queue, epoch: this.tables.queues[queue].epoch })),
        free: queuesOf(cell).filter((id) => this.#isFree(id)),
        nextDue: this.#due(owned, -1, { rows: 0, bytes: 0 }).next,
        usage: this.#usage(cell),
      };
    });
    return done({ cells, replies: this.#replies.splice(0) });
  }

  acquire(wanted: ReadonlyArray<number>): Promise<Store.Grant[]> {
    this.#renew();
    return done(wanted.flatMap((id) => {
      const queue = this.tables.queues[id];
      if (queue.owner !== this && !this.#isFree(id)) return [];
      const abandoned = !queue.isReleased;
      Object.assign(queue, { epoch: queue.epoch + 1, owner: this, isReleased: false });
      const lastSeq = Math.max(queue.events.at(-1)?.seq ?? 0, queue.outbox.at(-1)?.seq ?? 0);
      return {
        queue: id,
        epoch: queue.epoch,
        abandoned,
        lastSeq,
        parked: queue.events.filter((it) => it.parked).length,
      };
    }));
  }

  release(leases: ReadonlyArray<Store.Lease>): Promise<void> {
    for (const lease of leases.filter((it) => this.#holds(it))) {
      Object.assign(this.tables.queues[lease.queue], { owner: undefined, isReleased: true });
      this.#signal(this.#members(cellOf(lease.queue)));
    }
    return done(undefined);
  }

  commit(changes: Store.Changes): Promise<Store.CommitResult> {
    const { queues, ids } = this.tables;
    if (changes.serial > this.#serial) {
      const lost = changes.leases.filter((it) => !this.#holds(it)).map(({ queue }) => queue);
      if (lost.length > 0) return done({ outcome: "fenced", queues: lost });
      const isTaken = changes.claimIds.some(({ cell, id, expired }) => {
        return ids.has(`${cell} ${id}`) && (ids.get(`${cell} ${id}`)!.ended ?? Infinity) > expired;
      });
      const isGone = changes.removeTimers.some((it) => !queues[it.queue].timers.some((t) => t.serial === it.serial));
      if (isTaken || isGone) return done({ outcome: "conflict" });
      if (changes.addEvents.some(({ queue, seq }) => queues[queue].events.some((it) => it.seq === seq))) {
        return Promise.reject(new StoreFailed("memory", "was given one event twice"));
      }
      this.#apply(changes);
      this.#serial = changes.serial;
    }
    return done({ outcome: "committed", usage: new Map([...this.#cells].map((cell) => [cell, this.#usage(cell)])) });
  }

  readEvents(queue: number, after: number, limit: Store.Limit): Promise<Array<StoredEvent & { blocked: boolean }>> {
    const { events } = this.tables.queues[queue];
    const parked = new Set(events.flatMap((it) => it.parked ? it.key ?? [] : []));
    const rows = within(events.filter(({ seq }) => seq > after), limit);
    return done(rows.map((it) => ({ ...it, blocked: it.parked || parked.has(it.key!) })));
  }

  readKeys(ranges: Parameters<Store.Session["readKeys"]>[0], limit: Store.Limit): Promise<StoredEvent[][]> {
    return done(ranges.map(({ queue, key, after, upTo }) => {
      const { events } = this.tables.queues[queue];
      return within(events.filter((it) => it.key === key && it.seq > after && it.seq <= upTo), limit);
    }));
  }

  readDue(queues: ReadonlyArray<number>, now: number, limit: Store.Limit): Promise<Store.Due> {
    return done(this.#due(queues, now, limit));
  }

  readStates(keys: ReadonlyArray<{ queue: number; key: string }>): Promise<Array<string | undefined>> {
    return done(keys.map(({ queue, key }) => this.tables.queues[queue].states.get(key)));
  }

  readOutbox(queue: number): Promise<OutboxRow[]> {
    return done([...this.tables.queues[queue].outbox]);
  }

  readIds(cell: number, ids: ReadonlyArray<string>): Promise<Array<IdRow | undefined>> {
    return done(ids.map((id) => this.tables.ids.get(`${cell} ${id}`)));
  }

  pruneIds(cell: number, expired: number, keep: number, limit: number): Promise<number> {
    const { ids } = this.tables;
    const ended = [...ids.values()].filter((it) => it.cell === cell && it.ended !== null);
    const old = ended.sort((a, b) => a.ended! - b.ended!).filter((it, n) =>
      it.ended! <= expired || n < ended.length - keep
    );
    return done(old.slice(0, limit).filter(({ id }) => ids.delete(`${cell} ${id}`)).length);
  }

  readDead(cell: number, after: number, limit: Store.Limit): Promise<StoredDeadRow[]> {
    return done(within(this.#dead(cell).filter(({ serial }) => serial > after), limit));
  }

  lastDead(cell: number): Promise<number> {
    return done(this.#dead(cell).at(-1)?.serial ?? 0);
  }

  redrive(cell: number, filter: Store.DeadFilter): Promise<number> {
    const changes = this.#takeDead(cell, filter).map(({ queue, id, key, size, data }) => {
      this.tables.queues[queue].timers.push({
        queue,
        key,
        size,
        data,
        name: null,
        due: 0,
        serial: ++this.tables.serial,
      });
      if (this.tables.ids.has(`${cell} ${id}`)) this.#setId({ cell, id, fate: "waiting", ended: null });
    });
    this.#signal(this.#members(cell));
    return done(changes.length);
  }

  dropDead(cell: number, filter: Store.DeadFilter): Promise<number> {
    return done(this.#takeDead(cell, filter).map(({ id }) => this.tables.ids.delete(`${cell} ${id}`)).length);
  }

  close(): Promise<void> {
    for (const cell of [...this.#cells]) this.leave(cell);
    return done(void this.tables.sessions.delete(this));
  }

  #apply(changes: Store.Changes): void {
    const { tables, tables: { queues } } = this;
    const remove = <List extends "events" | "timers" | "outbox">(
      list: List,
      queue: number,
      picks: (row: Queue[List][number]) => boolean,
    ): void => void Object.assign(queues[queue], { [list]: [...queues[queue][list]].filter((row) => !picks(row)) });
    for (const { cell, id } of changes.claimIds) this.#setId({ cell, id, fate: "waiting", ended: null });
    for (const { queue, serial } of changes.removeTimers) remove("timers", queue, (it) => it.serial === serial);
    for (const row of changes.addEvents) {
      queues[row.queue].events.push({ ...row, failures: 0, starts: 0, due: 0, parked: false });
    }
    for (const row of changes.progress) {
      queues[row.queue].events = queues[row.queue].events.map((it) => it.seq === row.seq ? { ...it, ...row } : it);
    }
    for (const { queue, seq } of changes.removeEvents) remove("events", queue, (it) => it.seq === seq);
    for (const { queue, key, name } of changes.cancel) {
      for (const list of ["events", "timers"] as const) remove(list, queue, (it) => it.key === key && it.name === name);
    }
    for (const row of changes.addTimers) queues[row.queue].timers.push({ ...row, serial: ++tables.serial });
    for (const { queue, key, data } of changes.states) {
      if (data === null) queues[queue].states.delete(key);
      else queues[queue].states.set(key, data);
    }
    for (const row of changes.settleIds) this.#setId(row);
    for (const row of changes.addDead) tables.dead.push({ ...row, serial: ++tables.serial });
    for (const row of changes.addOutbox) queues[row.queue].outbox.push(row);
    for (const { queue, seq } of changes.removeOutbox) remove("outbox", queue, (it) => it.seq === seq);
    for (const session of tables.sessions) {
      const replies = changes.replies.filter(({ to }) => to === session.address);
      session.#replies.push(...replies.map(({ data }) => data));
      const hasTimers = changes.addTimers.some(({ queue }) => queues[queue].owner === session);
      if (hasTimers || replies.length > 0) this.#signal([session]);
    }
  }

  #setId(row: IdRow): void {
    this.tables.ids.set(`${row.cell} ${row.id}`, row);
  }

  #due(ids: ReadonlyArray<number>, now: number, limit: Store.Limit): Store.Due {
    const allTimers = this.#queues(ids).flatMap((it) => it.timers).sort((a, b) => byDue(a, b) || a.serial - b.serial);
    const allParked = this.#queues(ids).flatMap((it) => it.events.filter(({ parked }) => parked)).sort(byDue);
    const timers = within(allTimers.filter(({ due }) => due <= now), limit);
    const parked = within(allParked.filter(({ due }) => due <= now), limit);
    const next = Math.min(allTimers[timers.length]?.due ?? Infinity, allParked[parked.length]?.due ?? Infinity);
    return { timers, parked, next: next === Infinity ? undefined : next };
  }

  #usage(cell: number): Usage {
    const rows = this.#queues(queuesOf(cell)).flatMap(({ events, timers }) => [...events, ...timers]);
    const timers = rows.filter((it) => "serial" in it && it.due !== 0).length;
    const bytes = rows.reduce((sum, { size }) => sum + size, 0);
    return { events: rows.length - timers, timers, bytes, deadLetters: this.#dead(cell).length };
  }

  #dead(cell: number): StoredDeadRow[] {
    return this.tables.dead.filter(({ queue }) => cellOf(queue) === cell);
  }

  #takeDead(cell: number, { ids, upTo, limit }: Store.DeadFilter): StoredDeadRow[] {
    const taken = this.#dead(cell).filter(({ id, serial }) => serial <= upTo && (ids?.includes(id) ?? true)).slice(
      0,
      limit,
    );
    this.tables.dead = this.tables.dead.filter((it) => !taken.includes(it));
    return taken;
  }

  #queues(ids: ReadonlyArray<number>): Queue[] {
    return ids.map((id) => this.tables.queues[id]);
  }

  #members(cell: number): MemorySession[] {
    return [...this.tables.sessions].filter((it) => it.#cells.has(cell) && it.#expires > this.tables.now());
  }

  #isFree(queue: number): boolean {
    return !this.#members(cellOf(queue)).includes(this.tables.queues[queue].owner!);
  }

  #holds({ queue, epoch }: Store.Lease): boolean {
    return this.tables.queues[queue].owner === this && this.tables.queues[queue].epoch === epoch;
  }

  #renew(): void {
    this.#expires = this.tables.now() + this.lease;
  }

  #signal(sessions: MemorySession[]): void {
    for (const session of sessions) if (session !== this) queueMicrotask(session.#listener);
  }
}

function recordsIn(records: Map<string, StoredRecord>): Records {
  const inSpace = (space: string): StoredRecord[] => [...records.values()].filter((it) => it.space === space);
  const write = ({ space, key, expected, next, capacity = Infinity }: RecordWrite): WriteResult => {
    const current = records.get(`${space}\0${key}`);
    if ((current?.version ?? null) !== expected) return { outcome: "conflict", current };
    if (!current && inSpace(space).length >= capacity) return { outcome: "full", count: inSpace(space).length };
    records.delete(`${space}\0${key}`);
    if (next) records.set(`${next.space}\0${next.key}`, next);
    const isUpdate = current && next?.space === space && next.key === key;
    return isUpdate ? { outcome: "written" } : { outcome: "written", count: inSpace(space).length };
  };
  return {
    read: (keys) => done(keys.map(({ space, key }) => records.get(`${space}\0${key}`))),
    write: (writes) => done(writes.map(write)),
    count: (space) => done(inSpace(space).length),
    list(space, by, after, limit) {
      const compare = (a: typeof after, b: typeof after): number =>
        a.time - b.time || +(a.key > b.key) - +(a.key < b.key);
      const listed = inSpace(space).map((it) => ({ time: it[by], key: it.key })).sort(compare);
      return done(listed.filter((it) => compare(it, after) > 0).slice(0, limit));
    },
  };
}
