/**
 * One process's handle on a stored scene: its transactions, its waits and its end. `DurableScene` adds the calls.
 *
 * - The record decides. `status` and `error` say what this process has learned from it.
 * - Whoever waits on the scene, or has work in it, holds its watcher, and so hears of an end elsewhere.
 */
import { Effect, type Fiber } from "../../loop/effect.ts";
import type { Failure } from "../../loop/internal.ts";
import type { Name } from "../../loop/mod.ts";
import type { StoredRecord } from "../../store/internal.ts";
import { BaseScene, type Call } from "../base_scene.ts";
import { RegistryClosed, type SceneError } from "../errors.ts";
import type { TaskPlan } from "../tasks.ts";
import type { Endings } from "./endings.ts";
import { decodeValue } from "./format.ts";
import { defectOf, LOOK, SceneRecord, type Step } from "./record.ts";
import type { SceneSpace } from "./space.ts";
import type { SceneState } from "./state.ts";
import { Watcher } from "./watcher.ts";

/** What a durable scene needs of its registry. */
export interface SceneHost {
  readonly space: SceneSpace;
  readonly endings: Endings;
  /** The scene has left `active`. `isHere` says whether this process has ended it in the store. */
  finishing(scene: SceneHandle, isHere: boolean): void;
  over(scene: SceneHandle): void;
}

/** This process's handle on a stored scene. */
export abstract class SceneHandle extends BaseScene {
  readonly record: SceneRecord;
  protected readonly host: SceneHost;
  readonly #watcher: Watcher;
  #endedHere: { readonly announce: Call | undefined } | undefined;

  constructor(host: SceneHost, stored: StoredRecord, state: SceneState) {
    super(host.space.runtime);
    this.host = host;
    const owner = {
      changed: (): void => this.#watcher.changed(),
      ended: (failure: Failure | undefined, here?: { readonly announce: Call | undefined }): void => {
        this.#endedHere = here;
        this.end(failure);
      },
    };
    this.record = new SceneRecord(host.space, host.endings, owner, stored, state);
    this.#watcher = new Watcher(host.space, this.record, () => this.inBackground(LOOK, "could not read a scene"));
  }

  override get id(): string {
    return this.record.state.id;
  }

  /** Its props as this process last saw them, for the inspector. */
  get values(): ReadonlyMap<string, unknown> {
    return new Map(Array.from(this.record.state.props, ([key, text]) => [key, decodeValue(text)]));
  }

  override fork(work: unknown, options?: { name?: Name }): Call {
    return Effect.andThen(this.transact(LOOK), super.fork(work, options));
  }

  override get stop(): Effect.Effect<void, SceneError> {
    return Effect.andThen(this.#finish(undefined), super.stop);
  }

  override abort(error: unknown): Effect.Effect<void> {
    return Effect.andThen(this.#finish({ error }), super.abort(error));
  }

  override get wait(): Effect.Effect<void, SceneError> {
    const wait = super.wait;
    const hold = Effect.sync(() => this.#hold());
    return Effect.acquireUseRelease(hold, () => wait, (release) => Effect.sync(release));
  }

  override onEnd(listener: (error: unknown) => void): () => void {
    const release = this.#hold();
    const forget = super.onEnd(listener);
    return () => {
      forget();
      release();
    };
  }

  override startTask<A, E>(plan: TaskPlan<A, E>): Fiber.Fiber<A, E> {
    const release = this.#hold();
    return super.startTask({
      ...plan,
      done: (exit) => {
        release();
        plan.done(exit);
      },
    });
  }

  /** Ends this handle as its registry closes. The scene stays in the store, and its keys are free at once. */
  detach(): void {
    if (this.status !== "active") return;
    this.giveBackAll();
    this.end({ error: new RegistryClosed() });
  }

  /** Frees the keys that this handle holds or waits for. */
  protected abstract giveBackAll(): void;

  protected vacate(): Array<() => void> {
    this.closeLocks();
    this.#watcher.stop();
    this.host.finishing(this, this.#endedHere !== undefined);
    const effect = this.#endedHere?.announce;
    return effect ? [() => this.startOnEnd(effect)] : [];
  }

  protected over(): void {
    this.host.over(this);
  }

  #hold(): () => void {
    return this.status === "active" ? this.#watcher.hold() : () => {};
  }

  /** Runs a step, and goes on with what it returns. An interruption does not take the step back. */
  protected transact(step: Step, isActivity = true): Call {
    return Effect.suspend(() => {
      if (this.status !== "active") return Effect.fail(this.reason);
      if (this.host.space.isClosed) return Effect.fail(new RegistryClosed());
      const stored = Effect.promise(() => this.record.transact(step, isActivity));
      return Effect.flatMap(stored, (outcome) => outcome ?? Effect.fail(this.reason));
    });
  }

  /** Runs a step that no caller waits for. */
  protected async inBackground(step: Step, problem: string): Promise<void> {
    if (this.status !== "active") return;
    const defect = defectOf(await this.record.transact(step, false));
    if (defect) this.host.space.warn(problem, defect.error);
  }

  /** Ends the scene in the store, unless it has ended. */
  #finish(failure: Failure | undefined): Effect.Effect<void> {
    return Effect.suspend(() => {
      if (this.host.space.isClosed) this.detach();
      // Its only typed failure is that the scene has ended, and it needs no services.
      return Effect.ignore(this.transact((state) => Effect.succeed(state.finish(failure)), false)) as Effect.Effect<
        void
      >;
    });
  }

  /** Waits until `look` returns what to go on with. After `millis` it goes on with `late` instead. */
  protected until(look: (state: SceneState) => Call | undefined, millis: number, late: () => Call): Call {
    const seen = Effect.suspend(() => {
      // A flag that went up just before the scene ended still counts.
      const next = look(this.record.state);
      if (next !== undefined) return Effect.succeed(next);
      return this.suspend<Call>((resume) => {
        const check = (): void => {
          const next = look(this.record.state);
          // The waiter goes on in a later turn, and not inside the transaction that woke it.
          if (next !== undefined) resume(Effect.as(Effect.yieldNow, next));
        };
        const next = look(this.record.state);
        if (next !== undefined) return resume(Effect.succeed(next));
        const unlisten = this.#watcher.listen(check);
        const timer = this.runtime.timers.after(millis, () => resume(Effect.sync(late)));
        return () => {
          unlisten();
          timer.cancel();
        };
      });
    });
    return Effect.flatten(seen);
  }
}
