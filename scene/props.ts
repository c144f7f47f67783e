import { Cause, type Context, Effect, type Exit } from "../loop/effect.ts";
import { type AsyncContext, isUnrun, runInAsyncContext, runWork, warnIfUnrun } from "../loop/internal.ts";
import { CleanupFailed, PropNotFound } from "./errors.ts";
import type { Lifetime } from "./lifetime.ts";

/** A prop's cleanup, with the services and async context of the caller who stored it. */
export interface Cleanup {
  readonly call: (key: string, value: unknown) => unknown;
  readonly services: Context.Context<never>;
  readonly asyncContext: AsyncContext;
}

/** The values of one scene, and their cleanups. A cleanup is taken out before it runs, and so runs once. */
export class Props extends Map<string, unknown> {
  #cleanups: Map<string, Cleanup> | undefined;

  add(key: string, value: unknown, cleanup: Cleanup | undefined): void {
    this.set(key, value);
    if (!cleanup) return;
    this.#cleanups ??= new Map();
    this.#cleanups.set(key, cleanup);
  }

  /** Removes a prop and begins its cleanup. The Effect waits for that, which goes on even if the wait does not. */
  dispose(scene: Lifetime, key: string): Effect.Effect<unknown, PropNotFound | CleanupFailed> {
    if (!this.has(key)) return Effect.fail(new PropNotFound(key));
    const value = this.get(key);
    const cleanup = this.#cleanups?.get(key);
    this.delete(key);
    this.#cleanups?.delete(key);
    if (!cleanup) return Effect.succeed(value);

    let outcome: Effect.Effect<unknown, CleanupFailed> | undefined;
    let caller: ((outcome: Effect.Effect<unknown, CleanupFailed>) => void) | undefined;
    let begun = false;
    clean(scene, key, value, cleanup, (exit) => {
      const error = exit._tag === "Failure" && new CleanupFailed(scene.id, [key], [Cause.squash(exit.cause)]);
      outcome = error ? Effect.fail(error) : Effect.succeed(value);
      // A scene that is finishing reports the failure itself.
      if (error && begun && !caller && scene.status === "active") {
        scene.runtime.log.warn(() => "A dispose failed", error);
      }
      caller?.(outcome);
    });
    begun = true;
    return outcome ?? Effect.callback((resume) => {
      if (outcome) return resume(outcome);
      caller = resume;
      return Effect.sync(() => {
        caller = undefined;
      });
    });
  }

  /** Gives a function to begin each cleanup, oldest first. The props must not be used after this. */
  cleanups(scene: Lifetime): Array<() => void> {
    return Array.from(this.#cleanups ?? [], ([key, cleanup]) => () => clean(scene, key, this.get(key), cleanup));
  }
}

/** The value under a key. */
export function readProp(props: Props | undefined, key: string): Effect.Effect<unknown, PropNotFound> {
  const value = props?.get(key);
  return value !== undefined || props?.has(key) ? Effect.succeed(value) : Effect.fail(new PropNotFound(key));
}

function clean(
  scene: Lifetime,
  key: string,
  value: unknown,
  { call, services, asyncContext }: Cleanup,
  done: (exit: Exit.Exit<unknown, unknown>) => void = () => {},
): void {
  const effect = Effect.map(runWork(() => call(key, value)), (result) => {
    if (isUnrun(result)) warnIfUnrun(services, `The cleanup of "${key}"`, result);
  });
  runInAsyncContext(asyncContext, () => scene.startTask({ name: key, isCleanup: true, services, effect, done }));
}
