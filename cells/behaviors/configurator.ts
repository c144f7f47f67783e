import type { StandardSchemaV1 } from "effect/StandardSchema";
import { type Duration, Effect } from "../../loop/effect.ts";
import { countOption, describe, knownOptions, runWork, schemaOption, TaggedError } from "../../loop/internal.ts";
import { InvalidOption, type Work } from "../../loop/mod.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import { keepsAlarm } from "../api/builtin.ts";
import type { CellEvent } from "../api/event.ts";
import type { Ask, Untyped } from "../api/protocol.ts";
import { conform, summarize } from "../api/schema.ts";
import { Topics } from "../api/topics.ts";
import { Alarm } from "./base/alarm.ts";
import { callbackOption } from "./base/callbacks.ts";
import type { Question } from "./base/controls.ts";
import { type AnyContext, builtIn } from "./base/implementation.ts";
import { seal, unseal } from "./base/saved.ts";
import { andThen, orElse } from "./base/steps.ts";
import { warn } from "./base/tally.ts";
import { optionalPeriod } from "./base/timing.ts";
import { readJsonFile } from "./json_file.ts";

/** A configuration file cannot be read, is no JSON, or fails its checks. */
export class InvalidConfiguration extends TaggedError {
  readonly _tag = "InvalidConfiguration";
  constructor(readonly path: string, cause: unknown) {
    const reason = cause instanceof Error ? cause.message : describe(cause);
    super(`The configuration "${path}" cannot be used: ${reason}`, { cause });
  }
}

/** The options of `configurator`. */
export interface ConfiguratorOptions<Config = Untyped, R = never> {
  /** Checks the file's value. The configuration is the schema's output. */
  readonly schema?: StandardSchemaV1<unknown, Config>;
  /** Checks the configuration further, and refuses it by failing or by giving false. */
  readonly check?: (configuration: Config) => Work<boolean | void, unknown, R>;
  /** Reads the file this often, and emits when it has changed. By default only `read!` has it read again. */
  readonly every?: Duration.Input;
  /**
   * The largest file that it reads.
   *
   * @default 1 MiB
   */
  readonly maxBytes?: number;
}

/** What a configurator takes. */
export interface ConfiguratorInput<Config = Untyped> {
  /** Has it read the file and emit the outcome. As a request it gets the configuration, or the error. */
  readonly "read!": Ask<void, Config>;
  /** The same as `read!`. */
  readonly "reset!": Ask<void, Config>;
  /** Asks for the last good configuration. */
  readonly "configuration?": Question<Config>;
}

/** What a configurator emits. */
export interface ConfiguratorOutput<Config = Untyped> {
  /** A good configuration. */
  readonly configuration: Config;
  /** The file has gone bad. The last good configuration stays. */
  readonly error: { readonly error: InvalidConfiguration };
}

/**
 * Reads a JSON file, checks it and emits it. A file that is bad at the start fails `startCell`; later, the last good
 * configuration stays. A new cell has no subscribers yet, so send it `read!` once it has them.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * const path = await Deno.makeTempFile();
 * await Deno.writeTextFile(path, '{ "port": 8000 }');
 * await using cell = await testBehavior(Behaviors.configurator(path, { check: ({ port }) => port > 0 }));
 * await Deno.remove(path);
 * await assert.rejects(cell.request("read!"), { name: "InvalidConfiguration" });
 * assert.deepEqual(await cell.request("configuration?"), { port: 8000 });
 * ```
 *
 * @throws {InvalidOption} for a bad option.
 */
export function configurator<Config = Untyped, R = never>(
  path: string | URL,
  options: ConfiguratorOptions<Config, R> = {},
): BehaviorFactory<ConfiguratorInput<Config>, ConfiguratorOutput<Config>, R> {
  if (path instanceof URL ? path.protocol !== "file:" : typeof path !== "string" || path === "") {
    throw new InvalidOption("path", "a path or a file URL", path);
  }
  knownOptions(options, ["schema", "check", "every", "maxBytes"]);
  const schema = options.schema === undefined ? undefined : schemaOption("schema", options.schema);
  const check = callbackOption("check", options.check ?? (() => true));
  const every = optionalPeriod("every", options.every);
  const maxBytes = countOption("maxBytes", options.maxBytes, 1024 * 1024);

  const accept = Effect.fnUntraced(function* (value: unknown) {
    const source = JSON.stringify(value);
    const configuration = schema ? yield* conform(schema, value, (issues) => new Error(summarize(issues))) : value;
    const verdict: unknown = yield* runWork(() => check(configuration));
    return verdict === false ? yield* Effect.fail(new Error("its check gave false")) : { source, configuration };
  });
  const load = Effect.flatMap(Effect.promise(() => readJsonFile(path, maxBytes)), accept);

  return builtIn(() => {
    let good: Loaded | undefined;
    /** What the last read found, good or bad, so that a poll reports only a change. */
    let seen: string | undefined;
    /** The JSON of the last good configuration, from `restore`. */
    let restored: string | undefined;

    const isNews = (found: string): boolean => {
      const before = seen;
      seen = found;
      return found !== before;
    };
    const unusable = (cause: unknown): InvalidConfiguration => new InvalidConfiguration(String(path), cause);

    /** Reads the file for an event, or else for a poll. The first read has nothing to fall back on. */
    const read = (context: AnyContext, event?: CellEvent): unknown => {
      const refuse = (cause: unknown): unknown => {
        const error = unusable(cause);
        if (seen === undefined) return Effect.fail(error);
        if (!isNews(error.message) && !event) return;
        warn(context, `keeps its last good configuration. ${error.message}`);
        // A store encodes no instance of a class.
        const { _tag, name, message } = error;
        context.emit("error", { error: keepsAlarm(context) ? { _tag, name, message, path: error.path } : error });
        if (event?.isRequest) event.fail(error);
      };
      return andThen(orElse(() => load, refuse), (loaded: Loaded | undefined) => {
        if (loaded === undefined || (!isNews(loaded.source) && !event)) return;
        good = loaded;
        context.emit("configuration", loaded.configuration);
        if (event?.isRequest) event.respond(loaded.configuration);
      });
    };

    /** Reads the file without a word, and falls back on what was saved. The next poll reports any change. */
    const resume = (source: string): unknown => {
      const fallBack = (): unknown => orElse(() => accept(JSON.parse(source)), (cause) => Effect.fail(unusable(cause)));
      return andThen(orElse(() => load, fallBack), (loaded: Loaded) => {
        good = loaded;
      });
    };

    const behavior = {
      init(context: AnyContext): unknown {
        if (alarm.time === undefined) alarm.set(context, context.now + every);
        else alarm.resume(context);
        return restored === undefined ? read(context) : resume(restored);
      },
      process(event: CellEvent, context: AnyContext): unknown {
        if (event.topic === "configuration?") return event.respond(good?.configuration);
        if (event.topic === "read!" || event.topic === Topics.reset) return read(context, event);
      },
      "~onAlarm"(context: AnyContext): unknown {
        alarm.take(context);
        alarm.set(context, context.now + every);
        return read(context);
      },
      save(): unknown {
        return good && seal<SavedConfiguration>("configurator", { source: good.source, seen, alarm: alarm.time });
      },
      restore(saved: unknown): void {
        const state = unseal<SavedConfiguration>("configurator", saved);
        restored = state.source;
        seen = state.seen;
        alarm.time = state.alarm;
      },
      definition: { isPeriodic: true },
    };
    const alarm: Alarm = new Alarm(behavior);
    return behavior;
  });
}

interface Loaded {
  /** The file's value as JSON. */
  readonly source: string;
  readonly configuration: unknown;
}

/** The JSON is saved and not the configuration, which a schema may have turned into something that no store holds. */
interface SavedConfiguration {
  readonly source: string;
  readonly seen: string | undefined;
  readonly alarm: number | undefined;
}
