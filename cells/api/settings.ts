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
import { WORK_OPTIONS, type WorkSettings, workSettings } from "./work_settings.ts";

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
  readonly rememberIds: { readonly within: number; readonly count: number };
  /** Set if any option calls for an executor. */
  readonly work: WorkSettings | undefined;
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
  rememberIds: { within: 86_400_000, count: 100_000 },
  work: undefined,
};

const OPTIONS = [...Object.keys(DEFAULTS).filter((name) => name !== "work"), "subscribers", ...WORK_OPTIONS];

/** The default capacity where events wait for their key or their retry, and so gather while the cell keeps up. */
const KEYED_CAPACITY = 10_000;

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
  knownOptions(options, OPTIONS);
  const work = workSettings(behavior, options);
  const usual = work?.keyOf || work?.retry || work?.bucketsOf ? KEYED_CAPACITY : DEFAULTS.capacity;
  const capacity = countOption("capacity", options.capacity ?? (work?.store ? MAX_CAPACITY : behavior.capacity), usual);
  if (capacity > MAX_CAPACITY) throw new InvalidOption("capacity", `at most ${MAX_CAPACITY}`, capacity);
  const recover = scheduleOption("recover", options.recover);
  const outlastsFailures = recover || (work && (work.retry || work.store || work.concurrency > 1));
  const intensity = options.intensity ?? (outlastsFailures ? false : behavior.intensity ?? DEFAULTS.intensity!);
  return {
    capacity,
    overflow: choiceOption("overflow", options.overflow, ["wait", "dropOldest", "dropNewest", "refuse"]),
    emitTimeout: millisOption("emitTimeout", options.emitTimeout ?? behavior.emitTimeout, DEFAULTS.emitTimeout),
    intensity: intensity === false ? undefined : intensityOption("intensity", intensity),
    recover,
    resetAfter: millisOption("resetAfter", options.resetAfter, DEFAULTS.resetAfter),
    temporary: flagOption("temporary", options.temporary),
    schemas: options.schemas === undefined ? undefined : schemasOption(options.schemas),
    rememberIds: options.rememberIds === undefined ? DEFAULTS.rememberIds : rememberIdsOption(options.rememberIds),
    work,
    options: given,
  };
}

function rememberIdsOption(input: NonNullable<CellOptions["rememberIds"]>): CellSettings["rememberIds"] {
  if (typeof input !== "object" || input === null) throw new InvalidOption("rememberIds", "{ within, count }", input);
  knownOptions(input, ["within", "count"]);
  return {
    within: millisOption("rememberIds.within", input.within, DEFAULTS.rememberIds.within),
    count: countOption("rememberIds.count", input.count, DEFAULTS.rememberIds.count),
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
