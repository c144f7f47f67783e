// What has happened in a run, and the rules that it must keep.
import type { DeadLetter, Untyped } from "@tidewell/core";
import type { Attempt, Item, Observer, Release } from "./service.ts";
import { type Process, START, type World } from "./world.ts";

export type Rule =
  | "kept" // Nothing that was confirmed is lost, and no dead letter is made but the planned ones.
  | "once" // Each event changes a state once.
  | "order" // Each key keeps its order, and no event overtakes a timer that is due.
  | "ends" // All work ends.
  | "repeats" // Without a crash, a takeover or a stop that runs out of time, an attempt is made once.
  | "overlaps" // Nor does a key then run twice at once.
  | "idles"; // No process has room for long while a job waits that it could run.

export interface Sent {
  readonly cell: string;
  readonly item: Item;
  readonly sent: number;
  confirmed: number;
  readonly attempts: Attempt[];
}

interface Result {
  readonly accounts: Untyped[];
  readonly audit: Untyped[];
  readonly total: Untyped;
  readonly jobs: Untyped[] | undefined;
  readonly dead: readonly DeadLetter[];
}

/** Longer than any poll or handover takes. */
const IDLE = 10_000;

const isGood = ({ item }: Sent) => item.failures < Infinity;
const keyOf = (cell: string, item: Item, { key }: Release) =>
  cell === "accounts" ? item.account : key && `${key} ${item[key]}`;

export class History implements Observer {
  readonly broken: string[] = [];
  readonly log: string[] = [];
  readonly #sent = new Map<number, Sent>();
  readonly #attempts: Attempt[] = [];
  readonly #heard = new Set<number>();
  readonly #echoes = new Map<number, number>();
  readonly #serving = new Map<Process, { release: Release; since: number }>();
  readonly #releases = new Set<string>();
  readonly #stopping = new Set<Process>();
  #isDisturbed = false;
  #calmFrom = 0;

  constructor(readonly world: World) {}

  note(line: string) {
    this.log.push(`${this.world.now - START}: ${line}`);
  }

  fail(rule: Rule, problem: string) {
    this.note(`BROKEN ${rule}: ${problem}`);
    this.broken.push(`${rule}: ${problem}`);
  }

  /** Something has happened after which an attempt may be made again. */
  disturb() {
    this.#isDisturbed = true;
  }

  expectDelay(millis: number) {
    this.#calmFrom = this.world.now + millis;
  }

  serves(process: Process, release: Release) {
    this.#serving.set(process, { release, since: this.world.now });
    this.#releases.add(`${release.key} ${release.isKeyed}`);
  }

  leaves(process: Process, how: string) {
    this.note(`${process.name} ${how}`);
    this.#serving.delete(process);
    this.#stopping.add(process);
  }

  releaseOf(process: Process) {
    return this.#serving.get(process)!.release;
  }

  get isOneRelease() {
    return new Set([...this.#serving.values()].map(({ release }) => `${release.key} ${release.isKeyed}`)).size === 1;
  }

  send(cell: string, item: Item) {
    const sent = { cell, item, sent: this.world.now, confirmed: Infinity, attempts: [] };
    this.#sent.set(item.n, sent);
    return sent;
  }

  confirm(sent: Sent) {
    sent.confirmed = this.world.now;
    this.note(`${sent.cell} has confirmed ${JSON.stringify(sent.item)}`);
  }

  schedule({ n }: Item, due: number) {
    this.#echoes.set(n, due);
  }

  deadLetter({ event }: DeadLetter) {
    this.#heard.add(event.payload.n);
  }

  begin(attempt: Attempt) {
    const { cell, item, process, release, number } = attempt;
    this.note(`${process.name} begins attempt ${number} at ${item.n} in ${cell}`);
    if (!this.#isDisturbed) {
      for (const other of this.#attempts) {
        if (other.cell !== cell || (other.isAborted && this.#stopping.has(other.process))) continue;
        if (other.item.n === item.n && other.number === number) this.fail("repeats", `${item.n} ran again in ${cell}`);
        const key = keyOf(cell, item, release);
        if (other.ended === undefined && key !== undefined && key === keyOf(cell, other.item, other.release)) {
          this.fail("overlaps", `${item.n} began beside ${other.item.n} in ${cell}`);
        }
      }
      if (cell === "jobs") this.#checkTurn(attempt);
    }
    this.#attempts.push(attempt);
    if (cell !== "total") this.#sent.get(item.n)!.attempts.push(attempt);
  }

  /** Under the newest release's key, a job begins only when those that were confirmed before it was sent have begun. */
  #checkTurn({ item, release: { key }, process }: Attempt) {
    const newest = [...this.#serving].at(-1);
    if (key === undefined || newest?.[0] !== process) return;
    const { sent } = this.#sent.get(item.n)!;
    for (const other of this.#sent.values()) {
      // An older release that still runs may have taken an event that it sent under its own key.
      const isKnown = this.#releases.size === 1 || other.confirmed < newest[1].since - 1000;
      if (other.cell !== "jobs" || other.item[key] !== item[key] || other.confirmed >= sent || !isKnown) continue;
      if (other.attempts.length === 0) this.fail("order", `job ${item.n} began before ${other.item.n}`);
    }
  }

  answer(account: number, asked: number, list: unknown[]) {
    const missing = this.#of("accounts").find((it) => {
      return it.item.account === account && it.confirmed < asked && isGood(it) && !list.includes(it.item.n);
    });
    if (missing) this.fail("order", `an answer lacks ${missing.item.n}`);
  }

  checkIdleness() {
    const since = this.world.now - IDLE;
    if (this.#isDisturbed || since < this.#calmFrom || this.#releases.size > 1) return;
    const waiting = this.#of("jobs").find(({ confirmed, attempts }) => confirmed < since && attempts.length === 0);
    for (const [process, { release, since: started }] of waiting ? this.#serving : []) {
      if (release.key !== undefined || release.concurrency === 1 || started > since) continue;
      const recent = this.#attempts.filter((it) =>
        it.process === process && it.cell === "jobs" && (it.ended ?? Infinity) > since
      );
      if (recent.length < release.concurrency) {
        this.fail("idles", `${process.name} has had room for ${waiting!.item.n}`);
      }
    }
  }

  /** The events whose last attempt has not run to its end. */
  get unfinished() {
    const isLast = ({ item, number, ended, isAborted, process }: Attempt) =>
      ended !== undefined && !isAborted && (number > item.failures || item.failures === Infinity) && !process.held;
    return [...this.#sent.values()].filter(({ attempts }) => !attempts.some(isLast)).map(({ item }) => item.n);
  }

  get isDone() {
    return this.unfinished.length === 0;
  }

  get workLeft() {
    return this.unfinished.reduce((sum, n) => sum + this.#sent.get(n)!.item.millis, 0);
  }

  checkResult({ accounts, audit, total, jobs, dead }: Result) {
    const planned = [...this.#sent.values()].filter((it) => !isGood(it)).map(({ item }) => item.n);
    const letters = dead.filter(({ event }) => event.topic !== "list?");
    for (const { event, cell, reason } of letters) {
      if (!planned.includes(event.payload.n)) this.fail("kept", `${event.payload.n} is dead in ${cell}: ${reason}`);
    }
    this.#compare("the dead letters", letters.map(({ event }) => event.payload.n), planned);
    for (const n of planned) if (!this.#heard.has(n)) this.fail("kept", `onDeadLetter has not heard of ${n}`);
    if (!this.isDone) this.fail("kept", `${this.unfinished.slice(0, 10)} never ran`);

    const deposits = this.#of("accounts").filter(isGood);
    this.#compare("total", total, deposits.map(({ item }) => item.n));
    for (const [account, list] of accounts.entries()) {
      const own = deposits.filter(({ item }) => item.account === account).map(({ item }) => item);
      const echoes = own.filter(({ echoAfter }) => echoAfter !== undefined);
      this.#compare(`account ${account}`, list, [...own.map(({ n }) => n), ...echoes.map(({ n }) => `echo ${n}`)]);
      this.#compare(`audit ${account}`, audit[account], own.map(({ n }) => n));
      const numbers = list.filter(Number.isInteger);
      this.#checkOrder(numbers);
      if (`${audit[account]}` !== `${numbers}` && this.broken.length === 0) {
        this.fail("order", `audit ${account} differs`);
      }
      for (const echo of echoes) this.#checkEcho(echo, list);
    }
    if (jobs) this.#checkKeyedJobs(jobs);
  }

  /** A keyed release keeps each job that it has done last in the list of its key. */
  #checkKeyedJobs(lists: unknown[][]) {
    const { key } = [...this.#serving.values()][0].release;
    for (const { item, attempts } of this.#of("jobs").filter(isGood)) {
      if (!attempts.every(({ release }) => release.isKeyed && release.key === key)) continue;
      this.#compare(`the jobs of ${item[key!]}`, lists[item[key!]].filter((n) => n === item.n), [item.n]);
    }
  }

  #checkOrder(numbers: number[]) {
    let latest: Sent | undefined;
    for (const sent of numbers.map((n) => this.#sent.get(n)!)) {
      if (latest && sent.confirmed < latest.sent) this.fail("order", `${latest.item.n} came before ${sent.item.n}`);
      if (sent.sent > (latest?.sent ?? 0)) latest = sent;
    }
  }

  /** Without delays, a timer is stored well within a second of its attempt. */
  #checkEcho({ n }: Item, list: unknown[]) {
    if (this.#isDisturbed || this.#calmFrom > 0) return;
    const early = list.slice(0, list.indexOf(`echo ${n}`)).find((other) => {
      return (this.#sent.get(other as number)?.sent ?? 0) > this.#echoes.get(n)! + 1000;
    });
    if (early !== undefined) this.fail("order", `${early} has overtaken the echo of ${n}`);
  }

  #compare(what: string, found: unknown[], expected: unknown[]) {
    const missing = expected.filter((it) => !found.includes(it));
    const extra = found.filter((it, index) => found.indexOf(it) < index || !expected.includes(it));
    if (missing.length > 0) this.fail("kept", `${what} lacks ${missing.slice(0, 10)}`);
    if (extra.length > 0) this.fail("once", `${what} has ${extra.slice(0, 10)} too often`);
  }

  #of(cell: string) {
    return [...this.#sent.values()].filter((it) => it.cell === cell);
  }
}
