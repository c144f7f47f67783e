/**
 * INTERNAL: what the other folders of this package build on. The package does not export it.
 *
 * @module
 */
export * from "./backoff.ts";
export * from "./chain.ts";
export * from "./failure.ts";
export * from "./failure_log.ts";
export * from "./intensity.ts";
export * from "./life.ts";
export * from "./lifecycle.ts";
export * from "./options.ts";
export { RunningSentinel } from "./running_sentinel.ts";
export { snapshotOf } from "./snapshot.ts";
export * from "./standard_schema.ts";
export * from "./tagged_error.ts";
export * from "./text.ts";
export * from "./timers.ts";
export * from "./traceparent.ts";
export * from "./waiters.ts";
export * from "./work.ts";
