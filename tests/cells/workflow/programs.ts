// Random workflows, and what must hold of their passes. The model test, the simulation and the kill test share them.
import type { WorkflowContext } from "@tidewell/core/promises";
import { dice } from "../../support/chance.ts";

export type Program =
  | { readonly is: "step" | "failure" | "sleep" | "message" | "call"; readonly name: string; readonly size: number }
  | { readonly is: "sequence" | "all" | "race" | "catch"; readonly parts: Program[] };

/** There are few names, so that loops and branches share them. */
export function programOf(seed: number): Program {
  const { below, pick } = dice(seed);
  const make = (depth: number): Program =>
    depth === 0 || (depth < 3 && below(4) === 0)
      ? {
        is: pick("step", "step", "step", "step", "step", "failure", "sleep", "message", "call"),
        name: pick("a", "b", "c"),
        size: below(4),
      }
      : {
        is: pick("sequence", "sequence", "all", "race", "catch"),
        parts: Array.from({ length: 2 + below(2) }, () => make(depth - 1)),
      };
  return make(3);
}

export interface Effects {
  /** The work of a step. It returns a value that no other attempt has. */
  work(id: string, size: number): Promise<string>;
  undo(value: string): unknown;
  /** The body has been given something. */
  see(line: string): void;
}

export function perform(program: Program, context: WorkflowContext, effects: Effects, path = ""): Promise<unknown> {
  const seen = (value: unknown) => (effects.see(`${path} ${program.is} ${value}`), value);
  if (!("parts" in program)) {
    const { is, name, size } = program;
    if (is === "sleep") return context.sleep(name, 1 + 100 * size).then(seen);
    if (is === "message") return context.waitFor("m", { timeout: 1000 }).then(seen);
    if (is === "call") return context.call(name, "child", "go", size).then(seen);
    const work = ({ id }: { id: string }) =>
      effects.work(id, size).then((value) => is === "step" ? value : Promise.reject(value));
    return context.step(name, work, { undo: effects.undo }).then(seen);
  }
  const start = (part: Program, index: number) => perform(part, context, effects, `${path}/${index}`);
  const inTurn = async () => {
    for (const [index, part] of program.parts.entries()) await start(part, index);
  };
  if (program.is === "all") return Promise.all(program.parts.map(start)).then(seen);
  if (program.is === "race") return Promise.race(program.parts.map(start)).then(seen);
  return program.is === "catch" ? inTurn().catch((error) => seen(error.cause ?? error._tag)) : inTurn();
}

/** What one run has done, over all its passes and processes. */
export class Ledger {
  readonly broken: string[] = [];
  /** All that any pass has been given. */
  readonly lines: string[] = [];
  readonly #values = new Map<string, string>();
  readonly #undone = new Set<string>();

  /** Returns the `see` of a new pass. */
  pass() {
    let at = 0;
    return (line: string) => {
      if ((this.lines[at] ??= line) !== line) this.broken.push(`replay: "${line}" in place of "${this.lines[at]}"`);
      at++;
    };
  }

  noteWork(id: string, value: string) {
    const again = [...this.#values].find(([earlier, of]) => of === id && this.#stepResults().includes(earlier));
    if (again) this.broken.push(`once: the step with the result ${again[0]} has run again`);
    this.#values.set(value, id);
  }

  noteUndo(value: string) {
    this.#undone.add(value);
  }

  /** Call it when the run has ended. */
  finish(state: string) {
    const messages = this.lines.flatMap((line) => /message (\d+)$/.exec(line)?.[1] ?? []);
    if (messages.some((n, index) => Number(n) !== index)) this.broken.push(`messages: the body got ${messages}`);
    const isRight = state === "done"
      ? this.#undone.size === 0
      : this.#stepResults().every((it) => this.#undone.has(it));
    if (!isRight) {
      this.broken.push(`undo: a run that is ${state} has undone [${[...this.#undone]}] of [${this.#stepResults()}]`);
    }
    return this.broken;
  }

  #stepResults() {
    return this.lines.flatMap((line) => / step (.+)$/.exec(line)?.[1] ?? []);
  }
}
