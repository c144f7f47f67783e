import { Clock, Context, Effect } from "../effect.ts";

const LONGEST_TIMER = 2 ** 30;

/** Keeps the process alive, which a suspended fiber does not. Returns the function that lets it go. */
export function keepAlive(): () => void {
  const timer = setInterval(() => {}, LONGEST_TIMER);
  return () => clearInterval(timer);
}

/** A `setTimeout` that does not keep the process alive. Returns the function that cancels it. */
export function backgroundTimeout(millis: number, call: () => void): () => void {
  const isTooLong = millis > LONGEST_TIMER;
  const timer = setTimeout(() => {
    if (isTooLong) cancel = backgroundTimeout(millis - LONGEST_TIMER, call);
    else call();
  }, Math.min(millis, LONGEST_TIMER));
  let cancel = (): void => clearTimeout(timer);
  // Up to Deno 2.7 a timer is a number, and later it is Node's object. The declared type is only ever one of them.
  const handle = timer as unknown as number | { unref(): void };
  if (typeof handle === "number") Deno.unrefTimer(handle);
  else handle.unref();
  return () => cancel();
}

/**
 * Set by an owner, such as `open`, that keeps the process alive for as long as somebody waits. Under it, housekeeping
 * such as a session's expiry need not.
 */
export const ExitWhenIdle: Context.Reference<boolean> = Context.Reference<boolean>("@tidewell/core/ExitWhenIdle", {
  defaultValue: () => false,
});

/** Whether housekeeping with these services may sleep in the background. Only the real clock can do that. */
export function maySleepInBackground(services: Context.Context<never>): boolean {
  const realClock = Context.get(Context.empty(), Clock.Clock);
  return Context.get(services, ExitWhenIdle) && Context.get(services, Clock.Clock) === realClock;
}

/** Sleeps on the real clock, without keeping the process alive. */
export function sleepInBackground(millis: number): Effect.Effect<void> {
  return Effect.callback((resume) => Effect.sync(backgroundTimeout(millis, () => resume(Effect.void))));
}
