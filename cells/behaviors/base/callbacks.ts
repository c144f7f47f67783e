import { functionOption } from "../../../loop/internal.ts";
import { InvalidOption, type Work } from "../../../loop/mod.ts";
import type { BehaviorWork, CellContext } from "../../api/behavior.ts";
import type { CellEvent } from "../../api/event.ts";
import type { AnyTopics, TopicOf, Untyped } from "../../api/protocol.ts";

/** Reads an `A` from an event. It may return the value, a Promise or an Effect. */
export type Reader<In, A, R = never> = (event: CellEvent<In>) => Work<A, unknown, R>;

/** Picks out events: a topic, or a test. */
export type Match<In = AnyTopics, R = never> = NoInfer<TopicOf<In>> | Reader<In, boolean, R>;

/** Does something about an event, and may emit the topics `Out`. */
export type Action<In = AnyTopics, Out = AnyTopics, R = never> = (
  event: CellEvent<In>,
  context: CellContext<Out, NoInfer<R>>,
) => BehaviorWork<R>;

/** A user's function, once the signature of the behavior has checked its types. */
export type Callback = (...parts: Untyped[]) => unknown;

/** Reads a function that must be given. */
export function callbackOption(option: string, input: unknown): Callback {
  return functionOption(option, input as Callback); // That call is the check.
}

/** Reads a topic or a test, as a test. */
export function matchOption(option: string, input: unknown): Callback {
  if (typeof input === "string" && input !== "") return (event: CellEvent) => event.topic === input;
  if (typeof input === "function") return callbackOption(option, input);
  throw new InvalidOption(option, "a topic or a function", input);
}

/** Reads a list of one or more topics or tests. */
export function matchesOption(option: string, input: unknown): ReadonlyArray<Callback> {
  if (!Array.isArray(input) || input.length === 0) throw new InvalidOption(option, "a list of topics or tests", input);
  return Array.from(input, (match, index) => matchOption(`${option}[${index}]`, match));
}

/** What a behavior keeps things apart by. A number is the same key as its text. */
export type Key = string | number;

/** Checks a key that a callback gave. */
export function keyFrom(call: string, key: unknown): string {
  if (typeof key === "string") return key;
  if (Number.isFinite(key)) return String(key);
  throw new InvalidOption(call, "a string or a number", key);
}

/**
 * Checks a key, and returns the form in which a `Map` finds it fastest: a number for a number, and for the text of one.
 * `String` turns that into what `keyFrom` returns.
 */
export function mapKeyFrom(call: string, key: unknown): Key {
  if (typeof key === "number" && Number.isFinite(key)) return key + 0; // The sum turns -0 into 0.
  const text = keyFrom(call, key);
  const first = text.charCodeAt(0);
  if (first !== 0x2d && !(first >= 0x30 && first <= 0x39)) return text;
  const number = Number(text);
  return Number.isFinite(number) && String(number) === text ? number : text;
}
