import * as Stream from "effect/Stream";
import { Cause, Clock, Context, Effect, LogLevel, References } from "../effect.ts";
import { FailureLog } from "../base/failure_log.ts";
import { ProgramStart } from "../base/program_start.ts";
import type { Lifecycle } from "../lifecycle/lifecycle.ts";
import type { ChildNews, EventsMissed, SentinelEvent } from "./sentinel_event.ts";
import { describe, printable } from "../base/text.ts";
import { Waiters } from "../base/waiters.ts";
import { fork } from "../base/fork.ts";
import { ScopeClosed } from "../base/errors.ts";

/** How many events a sentinel remembers, and how many a reader may fall behind. */
const RECENT = 100;
const BACKLOG = 1024;

let sequence = 0;
/** The readers of all event logs. While there are none, no event climbs its tree. */
let allReaders = 0;

/** An event as it is kept. Most are never read, so the line is written only for those that are. */
interface Entry {
  readonly news: ChildNews;
  readonly sequence: number;
  readonly time: number;
  readonly sentinel: string;
  readonly child: string;
}

/** A sentinel's events: it remembers the newest, logs them, and hands them to the readers of its own and above. */
export class EventLog {
  readonly #owner: Lifecycle;
  readonly #above: () => EventLog | undefined;
  readonly #clock: Clock.Clock;
  readonly #log: FailureLog;
  readonly #debug: boolean;
  readonly #ring: Entry[] = [];
  readonly #readers = new Set<Reader>();
  #written = 0;

  constructor(owner: Lifecycle, above: () => EventLog | undefined) {
    this.#owner = owner;
    this.#above = above;
    this.#clock = Context.get(owner.services, Clock.Clock);
    this.#log = new FailureLog(owner.services);
    this.#debug = LogLevel.isLessThanOrEqualTo(Context.get(owner.services, References.MinimumLogLevel), "Debug");
  }

  /** The newest events of some logs, oldest first. */
  static recent(eventLogs: ReadonlyArray<EventLog>): SentinelEvent[] {
    const entries = eventLogs.flatMap((eventLog) => eventLog.#ring);
    return entries.sort((a, b) => a.sequence - b.sequence).slice(-RECENT).map(eventOf);
  }

  write(child: string, news: ChildNews): void {
    const time = this.#clock.currentTimeMillisUnsafe();
    sequence++;
    const entry = { news, sequence, time, sentinel: this.#owner.name, child };
    this.#ring[this.#written % RECENT] = entry;
    this.#written++;
    if ("error" in news) this.#log.warn(() => headline(entry), news.error);
    else if (this.#debug && !(this.#log.isSkipping && (news._tag === "BackingOff" || news._tag === "Restarted"))) {
      fork(this.#owner.services, Effect.logDebug(headline(entry)));
    }
    if (allReaders === 0) return;
    this.#publish(entry);
    for (let eventLog = this.#above(); eventLog; eventLog = eventLog.#above()) eventLog.#publish(entry);
  }

  /** Warns that a child is about to stop for good, though nobody has asked it or its sentinel to. */
  warnOfClosedScope(child: string): void {
    const what = `"${child}" under "${this.#owner.name}" stops with the request or task that started it`;
    const advice = "To keep it, start it in the sentinel's scope. To end it quietly, stop it first";
    this.#log.warn(() => `${what}. ${advice}`, new ScopeClosed(child));
  }

  /** The events that `past` gives, and then each new one until the owner has ended. */
  stream(past: () => SentinelEvent[]): Stream.Stream<SentinelEvent | EventsMissed> {
    const subscribe = Effect.sync(() => {
      const reader = new Reader(past());
      this.#readers.add(reader);
      allReaders++;
      const ended = fork(Context.add(this.#owner.services, ProgramStart, undefined), this.#owner.wait);
      ended.addObserver(() => {
        this.#readers.delete(reader);
        allReaders--;
        reader.end();
      });
      return { reader, ended };
    });
    const subscription = Effect.acquireRelease(subscribe, ({ ended }) => Effect.sync(() => ended.interruptUnsafe()));
    return Stream.unwrap(Effect.map(subscription, ({ reader }) => Stream.fromIterableEffectRepeat(reader.take)));
  }

  #publish(entry: Entry): void {
    for (const reader of this.#readers) reader.offer(entry);
  }
}

/** The events that one stream has yet to take. */
class Reader {
  readonly #news = new Waiters();
  #events: Array<SentinelEvent | EventsMissed>;
  #missed = 0;
  #ended = false;

  constructor(past: SentinelEvent[]) {
    this.#events = past;
  }

  offer(entry: Entry): void {
    if (this.#events.length >= BACKLOG) {
      this.#missed++;
      return;
    }
    this.#events.push(eventOf(entry));
    // The reader is woken later, since it may call the sentinel, which is in the middle of something.
    if (this.#events.length === 1) queueMicrotask(() => this.#news.release(Effect.void));
  }

  end(): void {
    this.#ended = true;
    this.#news.release(Effect.void);
  }

  get take(): Effect.Effect<Array<SentinelEvent | EventsMissed>, Cause.Done> {
    return Effect.suspend(() => {
      const events = this.#events.splice(0);
      if (this.#missed > 0) events.push({ _tag: "Missed", count: this.#missed });
      this.#missed = 0;
      if (events.length > 0) return Effect.succeed(events);
      if (this.#ended) return Cause.done();
      const news = this.#news.waitUnless(() => this.#ended || this.#events.length > 0 ? Effect.void : undefined);
      return Effect.andThen(news, this.take);
    });
  }
}

const VERBS = {
  Started: "started",
  Restarted: "restarted",
  Stopped: "stopped",
  Failed: "failed",
  StopTimedOut: "was too slow to stop",
};

function headline({ news, sentinel, child }: Entry): string {
  const what = news._tag === "BackingOff" ? `will restart in ${Math.round(news.delay)} ms` : VERBS[news._tag];
  return printable(`"${child}" under "${sentinel}" ${what}`);
}

function eventOf(entry: Entry): SentinelEvent {
  const { news, ...facts } = entry;
  return { ...news, ...facts, message: headline(entry) + ("error" in news ? `: ${describe(news.error)}` : "") };
}
