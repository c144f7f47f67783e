/**
 * What is left of a scene after its end. The write that ends a scene moves its record to the space of the ended, where
 * `used` is the time at which the sweeper looks at it next. It stays there until `onEnd` has succeeded. If other
 * processes could not guess its error, a note without the props stays for a minute more.
 */
import { growingPauses } from "../../loop/internal.ts";
import { Cause, Effect } from "../../loop/effect.ts";
import type { StoredRecord } from "../../store/internal.ts";
import { SceneTimeout } from "../errors.ts";
import { callOnEnd, type OnEnd } from "../registry_options.ts";
import { Tasks } from "../tasks.ts";
import { decodeScene, decodeValue, encodeScene } from "./format.ts";
import type { SceneSpace } from "./space.ts";
import { type End, SceneState } from "./state.ts";

const NOTE_LIFE = 60_000;
const LONGEST_PAUSE = 3_600_000;
const pauseAfter = growingPauses(1000, LONGEST_PAUSE, 0);

/** The ended scenes of one registry. */
export class Endings {
  readonly #space: SceneSpace;
  readonly #onEnd: OnEnd | undefined;
  readonly #tasks: Tasks;

  constructor(space: SceneSpace, onEnd: OnEnd | undefined) {
    this.#space = space;
    this.#onEnd = onEnd;
    this.#tasks = new Tasks(space.runtime);
  }

  /** What a scene that has just ended leaves in the store. Its writer must then run `announce`. */
  remainsOf(state: SceneState): StoredRecord | null {
    return this.#onEnd ? this.#claim(state, 0) : this.#noteOf(state);
  }

  /** Calls `onEnd`, and then takes the props out of the store. It is `undefined` if there is no `onEnd`. */
  announce(state: SceneState, claim: StoredRecord | null): Effect.Effect<void, unknown, unknown> | undefined {
    const onEnd = this.#onEnd;
    if (!onEnd || !claim) return undefined;
    const space = this.#space;
    const call = Effect.suspend(() => {
      const props = new Map(Array.from(state.props, ([key, text]) => [key, decodeValue(text)]));
      return callOnEnd(onEnd, { id: state.id, props, error: state.end?.failure?.error });
    });
    const forget = Effect.promise(() => {
      return space.track(this.#replace(claim, this.#noteOf(state))).catch((error) => {
        space.warn(`could not note that onEnd has heard of scene ${state.id}, and will call it again`, error);
      });
    });
    return Effect.asVoid(Effect.andThen(call, forget));
  }

  /** How a scene has ended, if that is still on record. */
  async find(id: string): Promise<End | undefined> {
    const record = await this.#space.records.read({ space: this.#space.ended, key: id });
    return record && decodeScene(record).end;
  }

  /** Attends to a record whose time has come: removes a note, or calls `onEnd` again. */
  async revisit(id: string): Promise<void> {
    const space = this.#space;
    const record = await space.records.read({ space: space.ended, key: id });
    if (record === undefined || record.used > space.now) return;
    const state = decodeScene(record);
    const calls = state.end?.calls ?? "heard";
    if (calls === "heard") return void await this.#replace(record, null);
    const claim = this.#claim(state, calls);
    const effect = this.announce(state, claim);
    if (effect === undefined || !await this.#replace(record, claim)) return;
    await new Promise<void>((resolve) => {
      this.#tasks.start({
        name: "onEnd",
        isCleanup: true,
        services: space.runtime.services,
        effect,
        done: (exit) => {
          if (exit._tag === "Failure") space.warn(`will call onEnd again for scene ${id}`, Cause.squash(exit.cause));
          resolve();
        },
      });
    });
  }

  /** The record that keeps others from calling `onEnd` while this process does, and for a growing pause after. */
  #claim(state: SceneState, calls: number): StoredRecord {
    const { now, limits, ended } = this.#space;
    const claimed = state.copy();
    claimed.end = { failure: state.end?.failure, calls: calls + 1 };
    claimed.used = now + Math.ceil(Math.min(limits.cleanupTimeout + pauseAfter(calls + 1), LONGEST_PAUSE));
    return encodeScene({ space: ended, key: state.id }, claimed);
  }

  #noteOf({ id, began, end }: SceneState): StoredRecord | null {
    if (end?.failure === undefined || end.failure.error instanceof SceneTimeout) return null;
    const note = new SceneState(id, began, this.#space.now + NOTE_LIFE);
    note.end = { failure: end.failure, calls: "heard" };
    return encodeScene({ space: this.#space.ended, key: id }, note);
  }

  async #replace({ space, key, version }: StoredRecord, next: StoredRecord | null): Promise<boolean> {
    return (await this.#space.write({ space, key, expected: version, next })).outcome === "written";
  }
}
