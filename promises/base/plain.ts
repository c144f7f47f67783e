// The types that turn the core's options and members into plain data and Promises.
import type * as Stream from "effect/Stream";
import type { Effect, Schedule } from "../../loop/effect.ts";
import type * as Core from "../../loop/mod.ts";

type Unit = "nano" | "micro" | "milli" | "second" | "minute" | "hour" | "day" | "week";

/** A length of time: milliseconds, or text such as `"5 seconds"` or `"250 millis"`. */
export type Duration = number | `${number} ${Unit | `${Unit}s`}`;

/** A value, or a Promise of it. */
export type Awaitable<A> = A | PromiseLike<A>;

/** The options of a call that can wait. */
export interface WaitOptions {
  /** Ends the wait when it aborts, and the call rejects with its reason. What has been done is not undone. */
  readonly signal?: AbortSignal;
}

/** How many times something may be restarted within a span of time. */
export interface Intensity extends Durations<Core.Intensity> {}

/** How often to try, and how long to pause in between. The pause grows with each failure, up to a cap. */
export interface RetryOptions extends Durations<Core.RetryOptions> {}

/** How long to pause after each failure, and when to give up. Without `attempts` it never gives up. */
export interface RecoverOptions extends Partial<RetryOptions> {}

/** Effect's input for a duration is the only type among the core's options that has `bigint` in it. */
type IsDuration<T> = 0 extends 1 & T ? false : [Extract<T, bigint>] extends [never] ? false : true;

type Durations<Options> = { [K in keyof Options]: IsDuration<Options[K]> extends true ? Duration : Options[K] };

/** Options of the core as plain data: durations are text or milliseconds, and there are no schedules. */
export type Plain<Options> = {
  [K in keyof Options]: IsDuration<Options[K]> extends true ? Duration : Policy<Options[K]>;
};

type Policy<T> = T extends Schedule.Schedule<unknown, never, unknown, unknown> ? never
  : string extends keyof T ? T
  : T extends Core.Intensity ? Intensity
  : T extends Core.RetryOptions ? RetryOptions
  : "maxDelay" extends keyof T ? RecoverOptions
  : T;

/** Members of the core in this entry's form: an Effect is a method, its result a Promise, a stream an async iterable. */
export type Promised<Members> = { [K in keyof Members]: PromisedMember<Members[K]> };

type PromisedMember<T> = 0 extends 1 & T ? T
  : [T] extends [Effect.Effect<infer A, unknown, unknown>] ? (options?: WaitOptions) => Promise<A>
  : [T] extends [Stream.Stream<infer A, unknown, unknown>] ? AsyncIterable<A>
  : [T] extends [(...parts: infer Parts) => Effect.Effect<infer A, unknown, unknown>] ? (...parts: Parts) => Promise<A>
  : T;
