/**
 * One scene's record, and the transactions on it. It is the only writer of an active scene.
 *
 * Steps that wait are applied together, to a copy of the last state that was seen. If that changed the copy, it is
 * written by compare-and-set. If not, a read makes sure that the state was current. After a conflict the steps are
 * applied again, so a step must do nothing but look at the state and change it.
 */
import { Cause, Effect, Exit } from "../../loop/effect.ts";
import type { Failure } from "../../loop/internal.ts";
import type { RecordKey, StoredRecord } from "../../store/internal.ts";
import type { Endings } from "./endings.ts";
import { decodeScene, encodeScene } from "./format.ts";
import type { SceneSpace } from "./space.ts";
import type { SceneState } from "./state.ts";

type Outcome = Effect.Effect<unknown, unknown, unknown>;

/** One step of a transaction. It returns what its caller goes on with, once the transaction is stored. */
export type Step = (state: SceneState, now: number) => Outcome;

/** The step that only brings the state up to date. */
export const LOOK: Step = () => Effect.void;

/** The defect in the outcome of a step that cannot fail by itself, which is a failure of the store. */
export function defectOf(outcome: Outcome | undefined): Failure | undefined {
  if (!Exit.isExit(outcome) || outcome._tag === "Success") return undefined;
  return { error: Cause.squash(outcome.cause) };
}

/** Whoever a record reports to. */
export interface RecordOwner {
  /** `state` is a later one than before. */
  changed(): void;
  /** The scene has ended. `here` is set if this process has ended it, and has `onEnd` to call if there is one. */
  ended(failure: Failure | undefined, here?: { readonly announce: Outcome | undefined }): void;
}

interface Request {
  readonly step: Step;
  readonly isActivity: boolean;
  readonly resolve: (outcome: Outcome | undefined) => void;
}

/** The record of one scene, as this process knows it. */
export class SceneRecord implements RecordKey {
  readonly space: string;
  readonly key: string;
  readonly #scenes: SceneSpace;
  readonly #endings: Endings;
  readonly #owner: RecordOwner;
  #state: SceneState;
  #version: string;
  /** The version that the latest write has tried to store. */
  #written: string | undefined;
  #requests: Request[] = [];
  #isWorking = false;
  #isEnded = false;

  constructor(scenes: SceneSpace, endings: Endings, owner: RecordOwner, record: StoredRecord, state: SceneState) {
    this.space = record.space;
    this.key = record.key;
    this.#scenes = scenes;
    this.#endings = endings;
    this.#owner = owner;
    this.#state = state;
    this.#version = record.version;
  }

  /** The latest state that was read or stored. */
  get state(): SceneState {
    return this.#state;
  }

  /** Whether a transaction is under way. */
  get isWorking(): boolean {
    return this.#isWorking;
  }

  /** Whether a version is one that this record has written itself. */
  wrote(version: string | undefined): boolean {
    return version !== undefined && version === this.#written;
  }

  /** Takes a state that somebody else has read, if it is a later one. */
  offer(record: StoredRecord, state: SceneState): void {
    if (!this.#isWorking && !this.#isEnded && state.serial > this.#state.serial) this.#accept(record, state);
  }

  /** Returns the outcome of the step, a defect if the store has failed, or `undefined` if the scene had ended. */
  transact(step: Step, isActivity: boolean): Promise<Outcome | undefined> {
    return new Promise((resolve) => {
      this.#requests.push({ step, isActivity, resolve });
      if (!this.#isWorking) this.#scenes.track(this.#work());
    });
  }

  async #work(): Promise<void> {
    this.#isWorking = true;
    // Calls that are made side by side share the first transaction too.
    await undefined;
    while (this.#requests.length > 0) {
      const batch = this.#requests;
      this.#requests = [];
      const outcomes = await this.#commit(batch).catch((error) => batch.map(() => Effect.die(error)));
      batch.forEach((request, index) => request.resolve(outcomes[index]));
    }
    this.#isWorking = false;
  }

  async #commit(batch: ReadonlyArray<Request>): Promise<ReadonlyArray<Outcome | undefined>> {
    const scenes = this.#scenes;
    for (let isCurrent = false; !this.#isEnded; isCurrent = true) {
      const draft = this.#state.copy();
      const outcomes = this.#apply(batch, draft);
      if (!draft.isChanged) {
        if (isCurrent) return outcomes;
        const current = await scenes.records.read(this);
        if (current?.version === this.#version) return outcomes;
        await this.#catchUp(current);
        continue;
      }
      draft.serial++;
      const next = draft.end ? this.#endings.remainsOf(draft) : encodeScene(this, draft);
      this.#written = next?.version;
      const result = await scenes.write({ space: this.space, key: this.key, expected: this.#version, next });
      if (result.outcome === "conflict") {
        await this.#catchUp(result.current);
        continue;
      }
      this.#accept(next, draft);
      if (draft.end) this.#end(draft.end.failure, { announce: this.#endings.announce(draft, next) });
      return outcomes;
    }
    return [];
  }

  #apply(batch: ReadonlyArray<Request>, draft: SceneState): ReadonlyArray<Outcome | undefined> {
    const { now, limits, slack } = this.#scenes;
    const timeout = draft.timeoutAt(now, limits);
    if (timeout) draft.finish({ error: timeout });
    draft.tickets.prune(now);
    return batch.map(({ step, isActivity }) => {
      if (draft.end) return undefined;
      if (isActivity && slack !== undefined) draft.touch(now, slack);
      try {
        return step(draft, now);
      } catch (error) {
        return Effect.die(error);
      }
    });
  }

  /** Takes in what somebody else has written. The key may be free by now, or belong to a new scene of the same name. */
  async #catchUp(current: StoredRecord | undefined): Promise<void> {
    const state = current && decodeScene(current);
    if (state?.id === this.#state.id) return this.#accept(current!, state);
    const end = await this.#endings.find(this.#state.id);
    const timeout = this.#state.timeoutAt(this.#scenes.now, this.#scenes.limits);
    this.#end(end ? end.failure : timeout && { error: timeout });
  }

  #accept(record: StoredRecord | null, state: SceneState): void {
    this.#version = record?.version ?? this.#version;
    this.#state = state;
    this.#owner.changed();
  }

  #end(...news: Parameters<RecordOwner["ended"]>): void {
    this.#isEnded = true;
    this.#owner.ended(...news);
  }
}
