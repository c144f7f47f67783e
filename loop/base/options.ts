import { Duration, Effect } from "../effect.ts";
import { InvalidOption } from "./errors.ts";

/** A name: a string, or parts that are joined with `::`. */
export type Name = string | ReadonlyArray<string | number>;

/** How many times something may be restarted within a span of time. */
export interface Intensity {
  /** The most restarts allowed. One more gives up. */
  readonly restarts: number;
  /** The span over which they are counted. */
  readonly within: Duration.Input;
}

/** Runs code that reads options, and turns the `InvalidOption` that it may throw into a failure. */
export function checked<A>(read: () => A): Effect.Effect<A, InvalidOption> {
  return Effect.suspend(() => {
    try {
      return Effect.succeed(read());
    } catch (error) {
      return error instanceof InvalidOption ? Effect.fail(error) : Effect.die(error);
    }
  });
}

/** Refuses options that are no object or hold an unknown key: a misspelt option would be ignored in silence. */
export function knownOptions(options: object, known: ReadonlyArray<string>): void {
  if (typeof options !== "object" || options === null) throw new InvalidOption("options", "an object", options);
  for (const key in options) {
    const value: unknown = known.includes(key) ? undefined : Reflect.get(options, key);
    if (value !== undefined) throw new InvalidOption(key, `left out (the options are ${known.join(", ")})`, value);
  }
}

/** Reads a duration as milliseconds, from zero to `Infinity`. Without a fallback the option is required. */
export function millisOption(option: string, input: Duration.Input | undefined, fallback?: number): number {
  if (input === undefined && fallback !== undefined) return fallback;
  const millis = typeof input === "number" ? input : toMillis(input);
  if (millis >= 0) return millis;
  throw new InvalidOption(option, 'a duration of zero or more, such as 250 or "5 seconds"', input);
}

function toMillis(input: Duration.Input | undefined): number {
  if (input === undefined) return NaN;
  // `Duration` would read NaN, and an object with no field that it knows, as zero.
  if (typeof input === "object" && input !== null && !Duration.isDuration(input)) {
    const parts = Object.entries(input).filter(([, part]) => part !== undefined);
    const known = /^(\d|weeks|days|hours|minutes|(milli|micro|nano)?seconds)$/;
    if (parts.length === 0 || parts.some(([unit, part]) => !known.test(unit) || Number.isNaN(part))) return NaN;
  }
  const duration = Duration.fromInput(input);
  return duration._tag === "Some" ? Duration.toMillis(duration.value) : NaN;
}

/** Reads a duration that must be above zero and finite, such as an interval. */
export function periodOption(option: string, input: Duration.Input | undefined, fallback?: number): number {
  const millis = millisOption(option, input, fallback);
  if (millis > 0 && millis < Infinity) return millis;
  throw new InvalidOption(option, "a finite duration above zero", input);
}

/** Reads a whole number from `least` to `most`. Without a fallback the option is required. */
export function countOption(
  option: string,
  input: number | undefined,
  fallback?: number,
  least = 1,
  most = Infinity,
): number {
  const count = input === undefined ? fallback : input;
  if (count !== undefined && Number.isSafeInteger(count) && count >= least && count <= most) return count;
  throw new InvalidOption(
    option,
    `a whole number ${most < Infinity ? `from ${least} to ${most}` : `of ${least} or more`}`,
    input,
  );
}

/** Reads one of a few words. The first is the default. */
export function choiceOption<const Choice extends string>(
  option: string,
  input: Choice | undefined,
  choices: ReadonlyArray<Choice>,
): Choice {
  if (input === undefined) return choices[0];
  if (choices.includes(input)) return input;
  throw new InvalidOption(option, `one of ${choices.map((choice) => `"${choice}"`).join(", ")}`, input);
}

/** Reads a switch, which is off by default. */
export function flagOption(option: string, input: boolean | undefined): boolean {
  if (input === undefined || typeof input === "boolean") return input === true;
  throw new InvalidOption(option, "true or false", input);
}

/** Reads a function that must be given. */
export function functionOption<F>(option: string, input: F): F {
  if (typeof input === "function") return input;
  throw new InvalidOption(option, "a function", input);
}

/** Reads a function that may be left out. */
export function optionalFunction<F>(option: string, input: F | undefined): F | undefined {
  return input === undefined ? undefined : functionOption(option, input);
}

/** Reads a name. Without a fallback the option is required. */
export function nameOption(option: string, input: Name | undefined, fallback?: string): string {
  if (input === undefined && fallback !== undefined) return fallback;
  if (typeof input === "string" && input !== "") return input;
  const isPart = (part: unknown): boolean => typeof part === "number" || (typeof part === "string" && part !== "");
  if (Array.isArray(input) && input.length > 0 && input.every(isPart)) return input.join("::");
  throw new InvalidOption(option, "a string that is not empty, or a list of such parts", input);
}

/** Reads an intensity, with `within` in milliseconds. */
export function intensityOption(option: string, input: Intensity): { restarts: number; within: number } {
  if (typeof input !== "object" || input === null) throw new InvalidOption(option, "{ restarts, within }", input);
  return {
    restarts: countOption(`${option}.restarts`, input.restarts, undefined, 0),
    within: millisOption(`${option}.within`, input.within),
  };
}
