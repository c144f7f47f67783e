import type { Duration } from "../effect.ts";
import { InvalidOption } from "../base/errors.ts";
import { countOption, millisOption, optionalFunction } from "../base/options.ts";

/** How often to try, and how long to pause in between, as plain data. The pause grows with each failure, up to a cap. */
export interface RetryOptions {
  /** How many attempts there are, the first included. `Infinity` never gives up. */
  readonly attempts: number;
  /**
   * The pause after the first failure.
   * @default "100 millis"
   */
  readonly delay?: Duration.Input;
  /**
   * Each pause is this many times the one before. With 1 they are all alike.
   * @default 2
   */
  readonly factor?: number;
  /**
   * The longest pause.
   * @default "30 seconds", or `delay` if that is longer
   */
  readonly maxDelay?: Duration.Input;
  /**
   * The share of each pause, from 0 to 1, that may be cut off at random, so that work which failed together does not
   * come back together. `true` means 0.5.
   * @default 0
   */
  readonly jitter?: number | boolean;
  /**
   * Returns whether an error is worth another attempt. It gets what the work threw or failed with.
   * @default every error is
   */
  when?(error: unknown): boolean;
}

/** The plain form of a `recover` option. Without `attempts` it never gives up. */
export interface RecoverOptions extends Partial<RetryOptions> {}

/** `RetryOptions`, read and checked. It has no state: whoever retries keeps only the number of failed attempts. */
export interface RetryPolicy {
  /** How many attempts there are, the first included. It may be `Infinity`. */
  readonly attempts: number;
  /** Whether an error is worth another attempt. It is the user's function, and may throw. */
  readonly when: (error: unknown) => boolean;
  /** The milliseconds to pause after `failures` failed attempts (1 or more). `random`, from 0 to 1, sets the jitter. */
  readonly pauseAfter: (failures: number, random?: number) => number;
}

const KEYS = ["attempts", "delay", "factor", "maxDelay", "jitter", "when"];

/** The plain form, as an error message shows it. */
export const PLAIN_FORM: string = `{ ${KEYS.join(", ")} }`;

/** Whether an option is an object literal, and so is meant as the plain form. */
export function isPlainForm(input: unknown): input is RecoverOptions {
  if (typeof input !== "object" || input === null) return false;
  const prototype = Object.getPrototypeOf(input);
  return prototype === null || Object.getPrototypeOf(prototype) === null && prototype.constructor?.name === "Object";
}

/**
 * Reads the plain form. Without `defaultAttempts`, `attempts` is required.
 * @throws {InvalidOption} Named as `retry.delay`, where `option` is `retry`.
 */
export function retryOption(option: string, input: unknown, defaultAttempts?: number): RetryPolicy {
  if (!isPlainForm(input)) throw new InvalidOption(option, PLAIN_FORM, input);
  for (const [key, value] of Object.entries(input)) {
    if (value !== undefined && !KEYS.includes(key)) {
      throw new InvalidOption(`${option}.${key}`, `left out (the options are ${KEYS.join(", ")})`, value);
    }
  }
  const given = input.attempts === undefined ? defaultAttempts : input.attempts;
  const attempts = given === Infinity ? given : countOption(`${option}.attempts`, given);
  const delay = finiteMillis(`${option}.delay`, input.delay, 100);
  const maxDelay = finiteMillis(`${option}.maxDelay`, input.maxDelay, Math.max(delay, 30_000));
  const { factor = 2, jitter = 0 } = input;
  if (!Number.isFinite(factor) || factor < 1) throw new InvalidOption(`${option}.factor`, "1 or more", factor);
  const share = typeof jitter === "boolean" ? Number(jitter) / 2 : jitter;
  if (!Number.isFinite(share) || share < 0 || share > 1) {
    throw new InvalidOption(`${option}.jitter`, "true, false or a number from 0 to 1", jitter);
  }
  return {
    attempts,
    when: optionalFunction(`${option}.when`, input.when) ?? (() => true),
    pauseAfter: growingPauses(delay, maxDelay, share, factor),
  };
}

/** The `pauseAfter` of a policy. The library's own retries use it too, by default with up to a quarter cut off. */
export function growingPauses(first: number, longest: number, jitter = 0.25, factor = 2): RetryPolicy["pauseAfter"] {
  return (failures, random = Math.random()) => {
    // The power overflows after enough failures, and zero times infinity is NaN.
    const grown = first === 0 ? 0 : first * factor ** (failures - 1);
    return Math.min(grown, longest) * (1 - jitter * random);
  };
}

function finiteMillis(option: string, input: Duration.Input | undefined, fallback: number): number {
  const millis = millisOption(option, input, fallback);
  if (millis < Infinity) return millis;
  throw new InvalidOption(option, "a finite duration", input);
}
