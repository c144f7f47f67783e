import { Effect } from "../../loop/effect.ts";
import type { StepRecord } from "../api/queue.ts";
import { dropDeadLetters, redrive } from "../environment/dead_letters.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { Controls } from "../kernel/executor.ts";
import { controlsOf } from "../messaging/memory_controls.ts";
import { type Found, type Listing, merged, type Page, pageOf, type Queue } from "./queue.ts";

/** The events of a cell of this process that has no store. */
export class MemoryQueue implements Queue {
  readonly cell: string;
  readonly #controls: Controls;

  constructor(readonly running: RunningCell) {
    this.cell = running.id;
    this.#controls = controlsOf(running);
  }

  async list({ state, key, topic, after, limit }: Listing): Promise<Page> {
    return pageOf(await this.#controls.find({ state, key }, after, limit + 1, topic), limit);
  }

  async lookUp(text: string, limit: number): Promise<Found[]> {
    const all = await this.#controls.find({}, 0, Infinity);
    return merged(all.filter(({ id, key }) => id === text || key === text)).slice(0, limit);
  }

  async get(id: string, serial: number | undefined): Promise<Found | undefined> {
    const alike = (await this.#controls.find({}, 0, Infinity)).filter((it) => it.id === id);
    return alike.find((it) => it.serial === serial) ?? alike.at(-1);
  }

  stepsOf(): Promise<StepRecord[]> {
    return Promise.resolve([]);
  }

  act(action: "cancel" | "runNow", serials: ReadonlyArray<number>): Promise<number> {
    return this.#controls.act(action, { serials });
  }

  async clear(action: "redrive" | "drop", ids: ReadonlyArray<string> | undefined, limit: number): Promise<number> {
    return await Effect.runPromise((action === "drop" ? dropDeadLetters : redrive)(this.running, { ids, limit }));
  }

  setPaused(isPaused: boolean): Promise<void> {
    return this.#controls.setPaused(isPaused);
  }
}
