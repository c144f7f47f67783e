/**
 * The built-in behaviors. Each function checks its options at once, throws `InvalidOption` for a bad one, and returns a
 * factory, so that the cells that are started from it share no state.
 *
 * @module
 */
export * from "./aggregator.ts";
export * from "./batch.ts";
export * from "./broadcaster.ts";
export * from "./callback.ts";
export type { Action, Key, Match, Reader } from "./base/callbacks.ts";
export * from "./collector.ts";
export * from "./patterns/combo.ts";
export * from "./condition.ts";
export {
  configurator,
  type ConfiguratorInput,
  type ConfiguratorOptions,
  type ConfiguratorOutput,
} from "./configurator.ts";
export * from "./countdown.ts";
export * from "./counter.ts";
export * from "./debounce.ts";
export type {
  DetectionOptions,
  DetectionOutput,
  TimedDetectionOptions,
  TimedDetectionOutput,
} from "./patterns/detection.ts";
export type { Evaluation, EvaluatorInput, EvaluatorOutput } from "./numbers/evaluation.ts";
export * from "./numbers/evaluator.ts";
export * from "./filter.ts";
export * from "./fsm.ts";
export * from "./keyed/keyed.ts";
export * from "./logger.ts";
export * from "./mapper.ts";
export * from "./numbers/moving_evaluator.ts";
export * from "./once.ts";
export * from "./patterns/pair.ts";
export * from "./processor.ts";
export * from "./rate.ts";
export * from "./rate_window.ts";
export * from "./round_robin.ts";
export * from "./router.ts";
export * from "./scene.ts";
export * from "./patterns/sequence.ts";
export type { Controls, NoTopics, Question } from "./base/controls.ts";
export * from "./throttle.ts";
export * from "./ticker.ts";
export type { Ahead, Group, Late, TimeOptions, WatermarkOptions, WatermarkOutput } from "./base/timing.ts";
export * from "./windows/window.ts";
export type { Fold } from "./windows/fold.ts";
export * from "./windows/join.ts";
export { workflow } from "./workflow.ts";
