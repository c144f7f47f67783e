// Where the two styles meet. Both forms of a thing are the same thing: what is done through one shows in the other.
import { Effect, type Scope } from "../loop/effect.ts";
import { Lifecycle } from "../loop/internal.ts";
import { InvalidOption } from "../loop/mod.ts";
import type * as CoreCells from "../cells/mod.ts";
import type * as CoreHttpx from "../httpx/mod.ts";
import type * as CoreLoop from "../loop/mod.ts";
import type * as CoreScene from "../scene/mod.ts";
import { isScene } from "../scene/internal.ts";
import { type Call, close, start } from "./base/call.ts";
import { View } from "./base/view.ts";
import { asReady, coreSource } from "./cells/adapter.ts";
import type { Behavior, BehaviorSource, ReadyBehavior } from "./cells/behavior.ts";
import type { Environment } from "./cells/environment.ts";
import type { SceneHandle } from "./cells/event.ts";
import type { ConnectionOf, Partitioning, Saving } from "./cells/nats.ts";
import type { Actor } from "./loop/actor.ts";
import type { Jobs } from "./loop/jobs.ts";
import type { Observable, OtherMembers } from "./loop/observable.ts";
import { partOf } from "./loop/parts.ts";
import type { Pool } from "./loop/pool.ts";
import type { Sentinel } from "./loop/sentinel.ts";
import type { HttpServer } from "./httpx/serving.ts";
import { registryOf, type SceneRegistry } from "./scene/registry.ts";
import type { Scene } from "./scene/scene.ts";
import { sceneOf } from "./scene/scene_view.ts";

/** The Promise form of a thing of the Effect entries. */
export type PromiseForm<Thing> = Thing extends CoreLoop.Sentinel ? Sentinel
  : Thing extends CoreCells.Environment ? Environment
  : Thing extends CoreLoop.Jobs ? Jobs
  : Thing extends CoreHttpx.HttpServer ? HttpServer
  : Thing extends CoreLoop.Actor<infer State, unknown> ? Actor<State>
  : Thing extends CoreLoop.Pool<infer Job, infer A, unknown, unknown> ? Pool<Job, A>
  : Thing extends Partitioning ? ConnectionOf<Thing>
  : Thing extends CoreLoop.Observable ? Observable & OtherMembers<Thing>
  : Thing extends CoreScene.SceneRegistry ? SceneRegistry
  : Thing extends CoreScene.Scene ? Scene
  : Thing;

/** The Effect form of a thing of this entry. */
export type EffectForm<Thing> = Thing extends Sentinel ? CoreLoop.Sentinel
  : Thing extends Environment ? CoreCells.Environment
  : Thing extends Jobs ? CoreLoop.Jobs
  : Thing extends HttpServer ? CoreHttpx.HttpServer
  : Thing extends Actor<infer State> ? CoreLoop.Actor<State>
  : Thing extends Pool<infer Job, infer A> ? CoreLoop.Pool<Job, A>
  : Thing extends Observable ? CoreLoop.Observable
  : Thing extends SceneRegistry ? CoreScene.SceneRegistry
  : CoreScene.Scene;

/**
 * Runs an Effect, such as `Nats.connect(...)`, and returns its result in Promise form. If the result is a part or a
 * registry, the Effect's scope lasts until that is disposed of. Otherwise the scope closes before this returns.
 */
export function fromEffect<A>(effect: Effect.Effect<A, unknown, Scope.Scope>): Promise<PromiseForm<A>>;
/**
 * Returns the Promise form of a part or a registry that Effect code has started. It still ends with its scope.
 *
 * ```ts
 * import * as Core from "@tidewell/core";
 * import { fromEffect } from "@tidewell/core/promises";
 *
 * await using app = await Core.open(Core.Cells.environment());
 * await fromEffect(app.value).drain();
 * ```
 *
 * @throws {InvalidOption} If the thing has no other form.
 */
export function fromEffect<Thing extends CoreLoop.Observable | CoreScene.SceneRegistry>(
  thing: Thing,
): PromiseForm<Thing>;
/** Returns the Promise form of a scene, also of one that an event inside a payload holds. */
export function fromEffect(scene: SceneHandle): Scene;
/** Makes a behavior that is written with Effects ready for `startCell`. It keeps the Effect form of its context. */
export function fromEffect<In = CoreCells.AnyTopics, Out = CoreCells.AnyTopics>(
  behavior: CoreCells.BehaviorSource<In, Out>,
): ReadyBehavior<In, Out>;
export function fromEffect(thing: unknown): unknown {
  if (Effect.isEffect(thing)) return run(thing);
  if (thing instanceof View) return thing;
  if (isBehavior(thing)) return asReady(thing);
  const promised = promiseFormOf(thing, undefined);
  if (promised !== undefined) return promised;
  throw new InvalidOption("thing", "an Effect, or a part, scene, registry or behavior of the Effect entries", thing);
}

async function run(effect: Call): Promise<unknown> {
  return await start(effect, async (result, scope) => {
    const promised = promiseFormOf(result, scope);
    if (promised === undefined) await close(scope);
    return promised ?? result;
  });
}

function promiseFormOf(thing: unknown, scope: Scope.Closeable | undefined): object | undefined {
  if (thing instanceof Lifecycle) return partOf(thing, scope);
  if (isScene(thing)) return sceneOf(thing);
  return isRegistry(thing) ? registryOf(thing, scope) : undefined;
}

function isRegistry(thing: unknown): thing is CoreScene.SceneRegistry {
  const { find, snapshot }: Partial<CoreScene.SceneRegistry> = Object(thing);
  return typeof find === "function" && Effect.isEffect(snapshot);
}

function isBehavior(thing: unknown): boolean {
  return typeof thing === "function" || typeof Object(thing).process === "function";
}

/**
 * Returns the Effect form of a part, a scene or a registry, for Effect code.
 *
 * ```ts
 * import * as Effect from "effect/Effect";
 * import { Sentinel, toEffect } from "@tidewell/core/promises";
 *
 * await using root = await Sentinel.start();
 * await Effect.runPromise(toEffect(root).snapshot);
 * ```
 *
 * @throws {InvalidOption} If the thing has no other form.
 */
export function toEffect<Thing extends Observable | Scene | SceneRegistry>(thing: Thing): EffectForm<Thing>;
/** Returns the Effect form of a factory of behaviors that save their state, as `nats.partitioned` takes it. */
export function toEffect<In = CoreCells.AnyTopics, Out = CoreCells.AnyTopics, State = unknown>(
  factory: (key: string) => Behavior<In, Out> & Saving<State>,
): (key?: string) => CoreCells.Behavior<In, Out> & Saving<State>;
/**
 * Returns the Effect form of a behavior: for `testBehavior`, and for an environment of the Effect entries. The
 * behavior still gets the Promise form of its context.
 */
export function toEffect<In = CoreCells.AnyTopics, Out = CoreCells.AnyTopics>(
  behavior: BehaviorSource<In, Out>,
): CoreCells.BehaviorSource<In, Out>;
export function toEffect(thing: unknown): unknown {
  if (thing instanceof View) return View.coreOf(thing);
  if (isBehavior(thing)) return coreSource(thing);
  throw new InvalidOption("thing", "a part, scene, registry or behavior of @tidewell/core/promises", thing);
}
