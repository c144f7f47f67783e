import type { Duration } from "../effect.ts";
import { InvalidOption } from "../base/errors.ts";
import {
  choiceOption,
  flagOption,
  type Intensity,
  intensityOption,
  millisOption,
  optionalFunction,
} from "../base/options.ts";
import { type Recover, recoverOption } from "./recovery.ts";

/** Whom a sentinel restarts: the failed child, all children, or the failed one and those that came after it. */
export type RestartStrategy = "oneForOne" | "oneForAll" | "restForOne";

/** When a spawned child is restarted: after a failure, after any end, or never. */
export type RestartMode = "transient" | "permanent" | "temporary";

/** How a sentinel stops its children: one by one from the last to the first, or all at once. */
export type StopOrder = "reverse" | "parallel";

/** A handler whose types were checked where the user gave it. */
export type AnyHandler = (...parts: ReadonlyArray<unknown>) => unknown;

/** What a sentinel does about its children's ends, as data. */
export interface RestartPolicy {
  /** Whether `recover`, `strategy` or `intensity` was given. If not, only spawned children are restarted. */
  readonly restartsObserved: boolean;
  readonly handler: AnyHandler | undefined;
  readonly strategy: RestartStrategy;
  readonly intensity: { readonly restarts: number; readonly within: number } | undefined;
  readonly recover: Recover | undefined;
  readonly resetAfter: number;
  readonly stopOrder: StopOrder;
}

/** The terms on which a sentinel keeps one child. */
export interface ChildSpec {
  /** Only a spawned child has an id. */
  readonly id: string | undefined;
  readonly restart: RestartMode;
  readonly significant: boolean;
}

/** The terms of every child that came through `observe`. */
export const OBSERVED: ChildSpec = { id: undefined, restart: "transient", significant: false };

const DEFAULT_INTENSITY = { restarts: 5, within: 5000 };

/** Reads a sentinel's policy. It throws `InvalidOption`. */
export function restartPolicy(options: {
  readonly handler?: unknown;
  readonly recover?: unknown;
  readonly resetAfter?: Duration.Input;
  readonly strategy?: RestartStrategy;
  readonly intensity?: Intensity;
  readonly stopOrder?: StopOrder;
}): RestartPolicy {
  const handler = optionalFunction("handler", options.handler) as AnyHandler | undefined; // It is a function now.
  const given = (["recover", "strategy", "intensity"] as const).find((option) => options[option] !== undefined);
  if (handler && given) throw new InvalidOption(given, 'left out where there is a "handler"', options[given]);
  const recover = recoverOption(options.recover);
  const fallback = recover ? undefined : DEFAULT_INTENSITY;
  return {
    restartsObserved: given !== undefined,
    handler,
    strategy: choiceOption("strategy", options.strategy, ["oneForOne", "oneForAll", "restForOne"]),
    intensity: options.intensity === undefined ? fallback : intensityOption("intensity", options.intensity),
    recover,
    resetAfter: millisOption("resetAfter", options.resetAfter, 60_000),
    stopOrder: choiceOption("stopOrder", options.stopOrder, ["reverse", "parallel"]),
  };
}

/** Reads the terms of a spawned child. It throws `InvalidOption`. */
export function childSpec(id: string, options: Partial<Omit<ChildSpec, "id">>): ChildSpec {
  const restart = choiceOption("restart", options.restart, ["transient", "permanent", "temporary"]);
  const significant = flagOption("significant", options.significant);
  if (significant && restart === "permanent") {
    throw new InvalidOption("significant", "left out for a permanent child, which never ends for good", true);
  }
  return { id, restart, significant };
}

/**
 * What to do about a child that has ended: take it off the list, end the sentinel as the child ended, ask the handler,
 * or restart it.
 */
export type Directive = "remove" | "follow" | "handle" | "restart";

/** Decides on a child that has ended, and was not stopped by its sentinel. `dismissed` is a stop by hand. */
export function directiveFor(policy: RestartPolicy, spec: ChildSpec, failed: boolean, dismissed: boolean): Directive {
  const leave = spec.significant ? "follow" : "remove";
  if (spec.restart === "temporary" || (spec.restart === "transient" && !failed)) return leave;
  if (!policy.handler && !policy.restartsObserved && spec.id === undefined) return "follow";
  if (dismissed && spec.restart === "transient") return leave;
  return failed && policy.handler ? "handle" : "restart";
}
