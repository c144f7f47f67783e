import { describe } from "../../loop/internal.ts";
import { InvalidWorkflow } from "../api/errors.ts";
import type { Network } from "../kernel/network.ts";
import { Body } from "./body.ts";

/** Where the networks of tests gather the runs whose replay has gone another way. */
export const replayFaults: WeakMap<Network, InvalidWorkflow[]> = new WeakMap();

/** Replays a body after each of its steps, and compares the two. */
export class ReplayCheck {
  #replay: Body | undefined;
  /** How many results the history had at the last comparison. */
  #checked = -1;

  private constructor(readonly body: Body, readonly faults: InvalidWorkflow[]) {}

  static for(body: Body): ReplayCheck | undefined {
    const faults = replayFaults.get(body.owner.network);
    return faults && new ReplayCheck(body, faults);
  }

  /** Gives the replay its next turn, and returns whether there was one. Call it while the body rests. */
  advance(): boolean {
    const { body, body: { owner, event, history, version } } = this;
    if (this.#checked === history.results.length || history.reason !== undefined || body.misfit) return false;
    this.#replay ??= new Body(owner, event, history, version, () => {});
    if (this.#replay.advance()) return true;
    const [first, second] = [wayOf(body), wayOf(this.#replay)];
    const at = first.findIndex((it, index) => it !== second[index]);
    const problem = `goes another way when its run ${describe(event.id, 80)} is replayed: to ${
      second[at]
    }, and not to ${first[at]}`;
    if (at >= 0) {
      this.faults.push(new InvalidWorkflow(owner.id, `${problem}. Read the clock and random numbers in a step`));
    }
    this.#replay = undefined;
    this.#checked = history.results.length;
    return false;
  }
}

function wayOf({ reached, exit }: Body): string[] {
  const steps = Array.from(reached.values(), ({ kind, name }) => `the ${kind} ${describe(name, 80)}`);
  return [...steps, exit === undefined ? "no further step" : exit._tag === "Success" ? "its end" : "a failure"];
}
