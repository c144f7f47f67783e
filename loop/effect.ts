/**
 * The modules of Effect that the package is built on. Files import them from here, since Deno takes a third of a
 * millisecond to resolve each import of an npm package, and there would be over 400. Those that are slow to load, such as
 * `effect/Stream`, are imported where they are needed.
 */
export * as Cause from "effect/Cause";
export * as Clock from "effect/Clock";
export * as Context from "effect/Context";
export * as Data from "effect/Data";
export * as DateTime from "effect/DateTime";
export * as Deferred from "effect/Deferred";
export * as Duration from "effect/Duration";
export * as Effect from "effect/Effect";
export * as Effectable from "effect/Effectable";
export * as Exit from "effect/Exit";
export * as Fiber from "effect/Fiber";
export * as Iterable from "effect/Iterable";
export * as Layer from "effect/Layer";
export * as LogLevel from "effect/LogLevel";
export * as Option from "effect/Option";
export * as Predicate from "effect/Predicate";
export * as Pull from "effect/Pull";
export * as References from "effect/References";
export * as Schedule from "effect/Schedule";
export * as Scheduler from "effect/Scheduler";
export * as Scope from "effect/Scope";
export * as Tracer from "effect/Tracer";
