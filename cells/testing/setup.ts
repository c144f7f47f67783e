import * as Logger from "effect/Logger";
import * as TestClock from "effect/testing/TestClock";
import { Effect, Layer } from "../../loop/effect.ts";
import { periodOption } from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import type { TestCellOptions } from "./test_cell.ts";

/** The options that all tests have. */
export type SetupOptions = Pick<TestCellOptions<unknown, never>, "now" | "patience" | "layer">;

/** Reads those, and makes the services of a test: its clock, and a logger that keeps its lines. It throws `InvalidOption`. */
export function setupOf(
  { now = 0, patience, layer = Layer.empty }: SetupOptions,
): { layer: Layer.Layer<never, unknown>; logs: string[]; patience: number } {
  const startTime = now instanceof Date ? now.getTime() : now;
  if (!Number.isFinite(startTime)) throw new InvalidOption("now", "milliseconds or a valid Date", now);
  const logs: string[] = [];
  const logger = Logger.make(({ logLevel, message }) => void logs.push(`${logLevel}: ${[message].flat().join(" ")}`));
  const setTime = Layer.effectDiscard(TestClock.setTime(startTime));
  const base = Layer.provideMerge(setTime, Layer.merge(TestClock.layer(), Logger.layer([logger])));
  return { layer: Layer.provideMerge(layer, base), logs, patience: periodOption("patience", patience, 5000) };
}

export const testClock: Effect.Effect<TestClock.TestClock> = TestClock.testClockWith(Effect.succeed);
