/**
 * INTERNAL: what the other folders of this package build on. The package does not export it.
 *
 * @module
 */
export * from "./restart/backoff.ts";
export * from "./base/intrusive_list.ts";
export * from "./base/iterables.ts";
export * from "./base/failure.ts";
export * from "./base/failure_log.ts";
export * from "./restart/intensity.ts";
export * from "./lifecycle/incarnation.ts";
export * from "./lifecycle/lifecycle.ts";
export * from "./base/linked_queue.ts";
export * from "./base/options.ts";
export * from "./base/program_start.ts";
export * from "./base/ring_buffer.ts";
export { Child } from "./sentinel/children.ts";
export { RunningSentinel } from "./sentinel/running_sentinel.ts";
export { snapshotOf } from "./sentinel/snapshot.ts";
export * from "./base/inline_effect.ts";
export * from "./base/standard_schema.ts";
export * from "./base/tagged_error.ts";
export * from "./base/text.ts";
export * from "./base/timers.ts";
export * from "./base/traceparent.ts";
export * from "./base/waiters.ts";
export * from "./base/work.ts";
export * from "./base/async_context.ts";
export * from "./base/fork.ts";
export * from "./base/run.ts";
export * from "./restart/retry.ts";
export * from "./base/keep_alive.ts";
export * from "./base/lazy_signal.ts";
export * from "./base/store.ts";
export * from "./base/decode.ts";
export * from "./base/deno_tracer.ts";
export * from "./base/effect_form.ts";
export * from "./base/async_slot.ts";
export * from "./base/with_resolvers.ts";
export { isCronLine } from "./patterns/cron.ts";
export { type Recurrence, recurrenceOption } from "./patterns/timetable.ts";
export { SECRET } from "./base/errors.ts";
