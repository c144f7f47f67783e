/**
 * A registry whose scenes are in a store. It makes and evicts them, and has the sweeper end those that have expired.
 *
 * The process has one handle for a scene, for as long as anything refers to it. No handle is trusted without a look at
 * the store, so the handles are no cache, and memory does not grow with the number of scenes.
 */
import { type Context, Effect } from "../../loop/effect.ts";
import { withResolvers } from "../../loop/internal.ts";
import { InvalidOption, type Store } from "../../loop/mod.ts";
import { Batcher, LIST_START, SharedRecords, type StoredRecord, storeOption } from "../../store/internal.ts";
import { RegistryClosed, RegistryFull, SceneEvicted } from "../errors.ts";
import { Registry, type SceneRegistrySnapshot } from "../registry.ts";
import type { RegistrySettings } from "../registry_options.ts";
import type { Scene } from "../scene.ts";
import { typed } from "../typed.ts";
import { Endings } from "./endings.ts";
import { decodeScene, encodeScene, keyOf } from "./format.ts";
import type { SceneHandle, SceneHost } from "./handle.ts";
import { defectOf, LOOK, type Step } from "./record.ts";
import { DurableScene } from "./scene.ts";
import { SceneSpace } from "./space.ts";
import { SceneState } from "./state.ts";
import { Sweeper } from "./sweeper.ts";

/** The most scenes that are evicted together. */
const MAX_EVICTED = 1000;

const EVICT: Step = (state) => Effect.succeed(state.finish({ error: new SceneEvicted(state.id) }));

type Refusal = RegistryFull | RegistryClosed;

/** The implementation of `SceneRegistry` over a store. */
export class DurableRegistry extends Registry implements SceneHost {
  readonly space: SceneSpace;
  readonly endings: Endings;
  readonly #sweeper: Sweeper;
  /** The handles by the id of their scene. */
  readonly #handles = new Map<string, WeakRef<DurableScene>>();
  readonly #collected = new FinalizationRegistry<string>((id) => {
    if (this.#handles.get(id)?.deref() === undefined) this.#handles.delete(id);
  });
  readonly #finishing = new Map<SceneHandle, PromiseWithResolvers<void>>();
  /** Makes room for the keys that are added. */
  readonly #evictions = new Batcher<string, void>((keys) => this.#evict(new Set(keys).size));

  private constructor(records: SharedRecords, settings: RegistrySettings, services: Context.Context<never>) {
    super(settings);
    this.space = new SceneSpace(records, settings, services);
    this.endings = new Endings(this.space, settings.onEnd);
    const { active, ended, limits } = this.space;
    const expire = (key: string): Promise<void> => this.#expire(key);
    this.#sweeper = new Sweeper(this.space, [
      { space: active, by: "used", after: limits.inactivity, attend: expire },
      { space: active, by: "began", after: limits.absolute, attend: expire },
      { space: ended, by: "used", after: 0, attend: (id) => this.endings.revisit(id) },
    ]);
    this.space.onDue = (time) => this.#sweeper.expect(time);
  }

  /** Opens the store. It rejects with `InvalidOption`, a `StoreError` or `UnknownVersion`. */
  static async open(store: Store, settings: RegistrySettings, services: Context.Context<never>): Promise<Registry> {
    const records = await SharedRecords.open(storeOption("store", store));
    const registry = new DurableRegistry(records, settings, services);
    try {
      await registry.space.recount();
    } catch (error) {
      await records.close();
      throw error;
    }
    registry.#sweeper.start();
    return registry;
  }

  get size(): number {
    return this.space.size;
  }

  get scenes(): DurableScene[] {
    return Array.from(this.#handles.values(), (handle) => handle.deref()).filter((scene) => scene !== undefined);
  }

  override get snapshot(): Effect.Effect<SceneRegistrySnapshot> {
    const { space } = this;
    const recount = Effect.promise(async () => {
      if (space.isClosed) return;
      await space.track(space.recount()).catch((error) => space.warn("could not count its scenes", error));
    });
    return Effect.andThen(recount, super.snapshot);
  }

  find(name: string): Effect.Effect<Scene | undefined> {
    return Effect.promise(async () => {
      if (typeof name !== "string") return undefined;
      const scene = await this.space.track(this.#find(keyOf(this.space.active, name)));
      return scene && typed(scene);
    });
  }

  get(name: string): Effect.Effect<Scene, Refusal | InvalidOption> {
    if (typeof name !== "string") return Effect.fail(new InvalidOption("name", "a string", name));
    const outcome = Effect.promise(() => this.space.track(this.#get(keyOf(this.space.active, name))));
    return Effect.flatMap(outcome, (it) => it instanceof DurableScene ? Effect.succeed(typed(it)) : Effect.fail(it));
  }

  /** The scenes stay in the store. A failed `onEnd` is no failure here, since the next registry calls it again. */
  get close(): Effect.Effect<boolean> {
    return Effect.promise(async () => {
      const { space } = this;
      space.isClosed = true;
      this.#sweeper.stop();
      for (const scene of [...this.scenes]) scene.detach();
      await space.settled();
      space.runtime.releaseTimers();
      await space.records.close();
      return true;
    });
  }

  finishing(scene: SceneHandle, isHere: boolean): void {
    this.#handles.delete(scene.id);
    if (isHere) this.countEnd(scene.error);
    const over = withResolvers<void>();
    this.#finishing.set(scene, over);
    this.space.track(over.promise);
  }

  over(scene: SceneHandle): void {
    this.#finishing.get(scene)?.resolve();
    this.#finishing.delete(scene);
  }

  async #find(key: string): Promise<DurableScene | undefined> {
    const { space } = this;
    while (!space.isClosed) {
      const scene = await this.#read(key);
      if (scene === undefined) return undefined;
      const { state } = scene.record;
      const { now, limits, slack } = space;
      const needsWrite = now >= state.deadline(limits) || (slack !== undefined && now > state.used);
      if (needsWrite) await this.#apply(scene, LOOK, true);
      if (scene.status === "active") return scene;
    }
  }

  async #get(key: string): Promise<DurableScene | Refusal> {
    const { space, settings: { capacity, evicts } } = this;
    while (true) {
      const found = await this.#find(key);
      if (space.isClosed) return new RegistryClosed();
      if (found) return found;
      const { now, slack = 0, active } = space;
      const state = new SceneState(crypto.randomUUID(), now, now + slack);
      const next = encodeScene({ space: active, key }, state);
      const { outcome } = await space.write({ space: active, key, expected: null, next, capacity });
      if (outcome === "written") {
        this.counts.made++;
        this.#sweeper.expect(state.deadline(space.limits));
        return this.#handleOf(next, state) ?? new RegistryClosed();
      }
      if (outcome === "conflict") continue;
      if (!evicts) {
        this.counts.refused++;
        return new RegistryFull(capacity);
      }
      await this.#evictions.add(key);
    }
  }

  /** Ends the least recently used scenes, until there is room for this many. */
  async #evict(wanted: number): Promise<ReadonlyArray<void>> {
    const { space } = this;
    await space.recount();
    const excess = Math.min(space.size + wanted - this.settings.capacity, MAX_EVICTED);
    const oldest = excess > 0 ? await space.records.list(space.active, "used", LIST_START, excess) : [];
    await Promise.all(oldest.map(async ({ key }) => {
      const scene = await this.#read(key);
      if (scene) await this.#apply(scene, EVICT, false);
    }));
    return [];
  }

  /** Ends a scene if it is past a limit, and waits for `onEnd`. */
  async #expire(key: string): Promise<void> {
    const scene = await this.#read(key);
    if (scene === undefined) return;
    await this.#apply(scene, LOOK, false);
    // It may have been used since it was listed.
    if (scene.status === "active") this.#sweeper.expect(scene.record.state.deadline(this.space.limits));
    await this.#finishing.get(scene)?.promise;
  }

  /** Runs a step that cannot fail by itself. It rejects if the store fails. */
  async #apply(scene: DurableScene, step: Step, isActivity: boolean): Promise<void> {
    const defect = defectOf(await scene.record.transact(step, isActivity));
    if (defect) throw defect.error;
  }

  async #read(key: string): Promise<DurableScene | undefined> {
    const record = await this.space.records.read({ space: this.space.active, key });
    return record && this.#handleOf(record, decodeScene(record));
  }

  /** A registry that has closed makes no handle, since nothing would end it. */
  #handleOf(record: StoredRecord, state: SceneState): DurableScene | undefined {
    if (this.space.isClosed) return undefined;
    const known = this.#handles.get(state.id)?.deref();
    known?.record.offer(record, state);
    if (known) return known;
    const scene = new DurableScene(this, record, state);
    this.#handles.set(state.id, new WeakRef(scene));
    this.#collected.register(scene, state.id);
    return scene;
  }
}
