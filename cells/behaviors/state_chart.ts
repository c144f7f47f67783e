import type { Duration } from "../../loop/effect.ts";
import { knownOptions, periodOption } from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import { type Callback, callbackOption } from "./base/callbacks.ts";

/** A state, read and checked. */
export interface Node {
  readonly name: string;
  isEnd: boolean;
  transitionFor(topic: string): Callback | undefined;
  timeout?: { readonly after: number; readonly to: Node };
}

interface ChartOptions {
  readonly timeouts?: { readonly [state: string]: { readonly after: Duration.Input; readonly to: string } | undefined };
}

/** The state of this name. It throws `InvalidOption`. */
export function stateFrom(option: string, name: unknown, chart: ReadonlyMap<unknown, Node>): Node {
  const node = chart.get(name);
  if (node !== undefined) return node;
  throw new InvalidOption(option, `one of the states (${[...chart.keys()].join(", ")})`, name);
}

function entriesOption(option: string, expected: string, input: unknown): Array<[string, unknown]> {
  if (typeof input === "object" && input !== null && !Array.isArray(input)) return Object.entries(input);
  throw new InvalidOption(option, expected, input);
}

/** Reads the states of a machine, and their timeouts. It throws `InvalidOption`. */
export function chartOption(states: unknown, options: ChartOptions): ReadonlyMap<string, Node> {
  const entries = entriesOption("states", "states by name", states);
  const chart = new Map<string, Node>(
    entries.map(([name]) => [name, { name, isEnd: true, transitionFor: () => undefined }]),
  );
  for (const [name, given] of entries) {
    if (given === null) continue;
    const node = chart.get(name)!;
    node.isEnd = false;
    node.transitionFor = transitionsOption(`states.${name}`, given, chart);
  }
  knownOptions(options, ["timeouts"]);
  entriesOption("timeouts", "timeouts by state", options.timeouts ?? {});
  for (const [name, timeout] of Object.entries(options.timeouts ?? {})) {
    if (timeout === undefined) continue;
    const node = stateFrom("timeouts", name, chart);
    if (node.isEnd) throw new InvalidOption(`timeouts.${name}`, "left out for an end", timeout);
    const after = periodOption(`timeouts.${name}.after`, timeout?.after);
    node.timeout = { after, to: stateFrom(`timeouts.${name}.to`, timeout.to, chart) };
  }
  return chart;
}

function transitionsOption(option: string, given: unknown, chart: ReadonlyMap<string, Node>): Node["transitionFor"] {
  if (typeof given === "function") {
    const transition = callbackOption(option, given);
    return () => transition;
  }
  const byTopic = new Map<string, Callback>();
  for (const [topic, next] of entriesOption(option, "transitions by topic, a function or null", given)) {
    if (typeof next === "function") byTopic.set(topic, callbackOption(topic, next));
    else if (next !== undefined) {
      const { name } = stateFrom(`${option}.${topic}`, next, chart);
      byTopic.set(topic, () => name);
    }
  }
  return (topic) => byTopic.get(topic);
}
