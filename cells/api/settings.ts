import type { StandardSchemaV1 } from "effect/StandardSchema";
import {
  type AnySchedule,
  choiceOption,
  countOption,
  flagOption,
  functionOption,
  intensityOption,
  knownOptions,
  millisOption,
  optionalFunction,
  scheduleOption,
  schemaOption,
} from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import type { Behavior, CellContext } from "./behavior.ts";
import type { CellOptions, MailboxOverflow } from "./environment.ts";
import type { AnyTopics } from "./protocol.ts";

/** A behavior whose types were checked where the cell was started. */
export type AnyBehavior = Behavior<AnyTopics, AnyTopics, unknown>;

/** The context of such a behavior. */
export type AnyContext = CellContext<AnyTopics, unknown>;

/** A cell's options, read and checked. Times are in milliseconds. */
export interface CellSettings {
  readonly capacity: number;
  readonly overflow: MailboxOverflow;
  readonly emitTimeout: number;
  readonly intensity: { readonly restarts: number; readonly within: number } | undefined;
  readonly recover: AnySchedule | undefined;
  readonly resetAfter: number;
  readonly temporary: boolean;
  readonly schemas: ReadonlyMap<string, StandardSchemaV1> | undefined;
  /** The options as they were given, to read again for a behavior whose defaults are known only later. */
  readonly options?: CellOptions<AnyTopics, unknown> | undefined;
}

const DEFAULTS: CellSettings = {
  capacity: 256,
  overflow: "wait",
  emitTimeout: 30_000,
  intensity: { restarts: 10, within: 1000 },
  recover: undefined,
  resetAfter: 60_000,
  temporary: false,
  schemas: undefined,
};

const MAX_CAPACITY = 2 ** 24;

/** Checks that a value has the shape of a behavior. It throws `InvalidOption`. */
export function behaviorOption(value: unknown): AnyBehavior {
  if (typeof value !== "object" || value === null) {
    throw new InvalidOption("behavior", "an object with a process function, or a function that makes one", value);
  }
  const behavior = value as AnyBehavior; // Checked in the lines that follow.
  functionOption("behavior.process", behavior.process);
  optionalFunction("behavior.init", behavior.init);
  optionalFunction("behavior.recover", behavior.recover);
  optionalFunction("behavior.terminate", behavior.terminate);
  return behavior;
}

/** Reads a cell's options over its behavior's defaults. It throws `InvalidOption`. */
export function cellSettings(behavior: AnyBehavior, given: CellOptions<AnyTopics, unknown> | undefined): CellSettings {
  // Most cells set nothing, and share one object.
  if ((given ?? behavior.capacity ?? behavior.emitTimeout ?? behavior.intensity) === undefined) return DEFAULTS;
  const options = given ?? {};
  knownOptions(options, Object.keys(DEFAULTS));
  const capacity = countOption("capacity", options.capacity ?? behavior.capacity, DEFAULTS.capacity);
  if (capacity > MAX_CAPACITY) throw new InvalidOption("capacity", `at most ${MAX_CAPACITY}`, capacity);
  const recover = scheduleOption("recover", options.recover);
  const intensity = options.intensity ?? (recover ? undefined : behavior.intensity ?? DEFAULTS.intensity);
  return {
    capacity,
    overflow: choiceOption("overflow", options.overflow, ["wait", "dropOldest", "dropNewest", "refuse"]),
    emitTimeout: millisOption("emitTimeout", options.emitTimeout ?? behavior.emitTimeout, DEFAULTS.emitTimeout),
    intensity: intensity === undefined ? undefined : intensityOption("intensity", intensity),
    recover,
    resetAfter: millisOption("resetAfter", options.resetAfter, DEFAULTS.resetAfter),
    temporary: flagOption("temporary", options.temporary),
    schemas: options.schemas === undefined ? undefined : schemasOption(options.schemas),
    options: given,
  };
}

function schemasOption(schemas: NonNullable<CellOptions["schemas"]>): ReadonlyMap<string, StandardSchemaV1> {
  if (typeof schemas !== "object" || schemas === null) throw new InvalidOption("schemas", "schemas by topic", schemas);
  return new Map(Object.entries(schemas).map(([topic, schema]) => [topic, schemaOption(`schemas.${topic}`, schema)]));
}

/** Reads a list of topics. It throws `InvalidOption`. */
export function topicsOption(topics: ReadonlyArray<string>): ReadonlyArray<string> {
  if (Array.isArray(topics) && topics.length > 0 && topics.every((it) => typeof it === "string" && it)) return topics;
  throw new InvalidOption("topics", "a list of one or more topics", topics);
}
