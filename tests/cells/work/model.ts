// What a cell with options for I/O may do, told without its code. The behavior reports here, and so does the driver.
import assert from "node:assert/strict";
import type { DeadLetter } from "@tidewell/core/cells";

/** The options that the model must know. Times are in milliseconds. */
export interface Rules {
  readonly concurrency: number;
  readonly timeout: number;
  readonly attempts: number;
  readonly delay: number;
  readonly maxDelay: number;
}

/** One event, through all its attempts and redrives. */
export class Job {
  /** An `offered` one has a sender that may still be waiting for room. A `void` one must never run. */
  state: "offered" | "waiting" | "running" | "pausing" | "failed" | "done" | "dead" | "void" = "offered";
  attempts = 0;
  /** It may not start before this time. */
  due = 0;
  /** Jobs of one key and one line start in the order of their places. One that was delayed stands in no line. */
  line: string | undefined;
  place = 0;
  startedAt = 0;
  id: string | undefined;

  constructor(readonly n: number, readonly key: string | undefined) {}
}

export class Model {
  readonly jobs: Job[] = [];
  /** The dead letters that a redrive can take, oldest first. */
  readonly dead: Job[] = [];
  /** Assertions inside the behavior would only fail its event, so they gather here. */
  readonly faults: unknown[] = [];
  /** The emits that the subscriber had not got to when a stop ran out of time. */
  readonly cutOffEmits: number[] = [];
  processed = 0;
  deadLetters = 0;
  isStopping = false;
  readonly #places = new Map<string, number>();
  readonly #letters = new WeakSet<DeadLetter>();

  constructor(readonly rules: Rules) {}

  add(key: string | undefined): Job {
    const job = new Job(this.jobs.length, key);
    this.jobs.push(job);
    return job;
  }

  in(...states: Job["state"][]): Job[] {
    return this.jobs.filter((job) => states.includes(job.state));
  }

  watch(check: () => void): void {
    try {
      check();
    } catch (error) {
      this.faults.push(error);
    }
  }

  began(job: Job, attempt: number, id: string, now: number): void {
    assert(["offered", "waiting", "pausing"].includes(job.state), `job ${job.n} began while ${job.state}`);
    assert.equal(attempt, job.attempts + 1, "attempts count up from 1");
    assert(now >= job.due, `job ${job.n} began at ${now}, before ${job.due}`);
    assert(this.in("running").length < this.rules.concurrency, "more ran than the concurrency");
    assert.equal(this.#rivalOf(job), undefined, `job ${job.n} began while another had its key`);
    if (attempt === 1 && job.key !== undefined && job.line !== undefined) {
      const line = `${job.key} ${job.line}`;
      assert(job.place > (this.#places.get(line) ?? -1), `job ${job.n} was overtaken`);
      this.#places.set(line, job.place);
    }
    job.id ??= id;
    assert.equal(id, job.id, "the id is the same each time");
    Object.assign(job, { state: "running", attempts: attempt, startedAt: now });
  }

  succeeded(job: Job): void {
    job.state = "done";
    this.processed++;
  }

  failed(job: Job, now: number): void {
    const { attempts, delay, maxDelay } = this.rules;
    if (job.state !== "running") return;
    job.state = job.attempts < attempts ? "pausing" : "failed";
    job.due = now + Math.min(delay * 2 ** (job.attempts - 1), maxDelay);
  }

  /** Takes note of the letters that are new. */
  read(letters: ReadonlyArray<DeadLetter>): void {
    for (const letter of letters.filter((letter) => !this.#letters.has(letter))) {
      const job = this.jobs[letter.event.payload.n];
      const { name } = letter.reason as Error;
      this.#letters.add(letter);
      if (letter.cell === "sink") {
        assert(this.isStopping && name === "CellTimeout", `an emit was lost to ${name}`);
        this.cutOffEmits.push(letter.event.payload);
        continue;
      }
      if (name === "MailboxFull") assert(job.attempts === 0 && ["offered", "waiting"].includes(job.state));
      else if (!this.isStopping) assert.equal(job.state, "failed", `job ${job.n} was lost to ${name}`);
      assert(!["done", "dead", "void"].includes(job.state), `job ${job.n} became a dead letter while ${job.state}`);
      assert.equal(
        letter.attempts ?? 0,
        job.attempts,
        "a dead letter counts the attempts",
      );
      job.state = "dead";
      this.dead.push(job);
      this.deadLetters++;
    }
  }

  /** Returns what should have happened by now, and has not. */
  overdue(now: number): string | undefined {
    const running = this.in("running");
    const late = running.find((job) => now >= job.startedAt + this.rules.timeout);
    if (late) return `job ${late.n} runs past its timeout`;
    if (this.in("failed").length > 0) return "a job has had its last attempt, and is no dead letter";
    if (running.length === this.rules.concurrency) return undefined;
    const ready = this.in("waiting", "pausing").find((job) => job.due <= now && !this.#rivalOf(job));
    return ready && `job ${ready.n} could run, and does not`;
  }

  #rivalOf(job: Job): Job | undefined {
    if (job.key === undefined) return undefined;
    return this.in("running", "pausing").find((other) => other !== job && other.key === job.key);
  }
}
