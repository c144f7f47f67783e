// The service that each simulated process runs, on the public API alone.
//
//   accounts ──entry──▶ audit        A state for each account: the numbers of its deposits, in order.
//      └─ send, timer                It sends each deposit on to `total`, and some schedule an echo.
//   total                            One state for all.
//   jobs                             No state. Releases change its key and its concurrency.
import * as Effect from "effect/Effect";
import { Behaviors, Cells, type DeadLetter, type Store, type Untyped } from "@tidewell/core";
import type { Process } from "./world.ts";

export interface Item {
  readonly n: number;
  readonly account: number;
  readonly region: number;
  /** How long an attempt takes, and whether it holds the thread for that long. */
  readonly millis: number;
  readonly blocks: boolean;
  /** How many attempts fail. */
  readonly failures: number;
  readonly echoAfter: number | undefined;
}

export interface Release {
  readonly key: "account" | "region" | undefined;
  readonly concurrency: number;
  /** Whether `jobs` is `keyed`, which keeps a list for each key. */
  readonly isKeyed: boolean;
  /** How long the start takes between one cell or subscription and the next. */
  readonly wiringPause: number;
}

export interface Attempt {
  readonly cell: string;
  readonly item: Item;
  readonly process: Process;
  readonly release: Release;
  readonly number: number;
  readonly began: number;
  /** When it ended, or its signal aborted. */
  ended?: number;
  isAborted?: boolean;
}

export interface Observer {
  begin(attempt: Attempt): void;
  deadLetter(letter: DeadLetter): void;
  schedule(item: Item, due: number): void;
}

/** A behavior whose state is a list. `take` returns what an event adds to it. */
function list(take: (event: Untyped, context: Untyped) => unknown) {
  let items: unknown[] = [];
  return {
    process(event: Untyped, context: Untyped) {
      if (event.topic === "list?") return event.respond(items);
      // The change comes first, so that an attempt which fails has something to take back.
      items.push(event.topic === "echo" ? `echo ${event.payload.n}` : event.payload.n);
      return take(event, context);
    },
    save: () => items,
    restore: (saved: unknown[]) => void (items = saved),
  };
}

export const startService = Effect.fnUntraced(
  function* (store: Store, process: Process, release: Release, observer: Observer) {
    function work(cell: string, item: Item, context: Untyped) {
      const attempt: Attempt = { cell, item, process, release, number: context.attempt, began: process.world.now };
      observer.begin(attempt);
      const end = () => {
        attempt.ended ??= process.world.now;
        if (attempt.number <= item.failures) {
          throw Object.assign(new Error("planned"), { isFinal: item.failures === Infinity });
        }
      };
      if (item.millis === 0) return end();
      context.signal.addEventListener("abort", () => {
        attempt.isAborted = attempt.ended === undefined;
        attempt.ended ??= process.world.now;
      });
      if (item.blocks) process.pause(item.millis);
      return process.sleep(item.blocks ? 0 : item.millis).then(end);
    }

    const byAccount = (event: Untyped) => event.payload.account;
    const options = {
      store,
      retry: {
        attempts: 100,
        delay: 50,
        maxDelay: 1000,
        when: (error: Untyped) => !error.isFinal,
      },
    };
    const pause = release.wiringPause > 0 ? Effect.sleep(release.wiringPause) : Effect.void;
    const env = yield* Cells.environment({ onDeadLetter: (letter) => observer.deadLetter(letter) });

    const accounts = Behaviors.keyed(byAccount, () =>
      list(({ topic, payload }, context) => {
        if (topic === "echo") return;
        context.emit("entry", payload);
        context.send("total", "add", payload);
        if (payload.echoAfter !== undefined) {
          context.schedule(payload.echoAfter, "echo", { n: payload.n });
          observer.schedule(payload, context.now + payload.echoAfter);
        }
        return work("accounts", payload, context);
      }));
    const startAccounts = (subscribers: string[]) =>
      env.startCell("accounts", accounts, { ...options, concurrency: 4, subscribers });
    const startOthers = Effect.gen(function* () {
      yield* env.startCell("audit", Behaviors.keyed(byAccount, () => list(() => {})), options);
      yield* pause;
      const total = () =>
        list(({ payload }, context) =>
          work("total", { ...payload, millis: 0, failures: +(payload.n % 23 === 22) }, context)
        );
      yield* env.startCell("total", total, options);
    });
    if (release.wiringPause > 0) {
      yield* Effect.all([startAccounts([]), pause, startOthers, pause, env.subscribe("accounts", "audit")]);
    } else {
      yield* Effect.andThen(startOthers, startAccounts(["audit"]));
    }

    const { concurrency } = release;
    const key = release.key && ((event: Untyped) => `${release.key} ${event.payload[release.key!]}`);
    const run = ({ payload }: Untyped, context: Untyped) => work("jobs", payload, context);
    if (release.isKeyed) {
      yield* env.startCell("jobs", Behaviors.keyed(key!, () => list(run)), {
        ...options,
        concurrency,
      });
    } else yield* env.startCell("jobs", { process: run }, { ...options, concurrency, key });
    return env;
  },
);
