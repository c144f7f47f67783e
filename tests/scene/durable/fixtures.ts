import * as Clock from "effect/Clock";
import * as Effect from "effect/Effect";
import * as Layer from "effect/Layer";
import * as Logger from "effect/Logger";
import * as TestClock from "effect/testing/TestClock";
import * as Core from "@tidewell/core";
import { fromEffect } from "@tidewell/core/promises";
import { type Records, storeOption } from "../../../store/internal.ts";
import { storeOf } from "../../../store/store.ts";
import type { FreshStore } from "../../store/suite.ts";

/** Stands between a registry and the records of a store, to count its calls or make them fail. */
export type Intercept = (method: keyof Records, call: () => Promise<unknown>) => Promise<unknown>;

/** The same store over a session of its own, as another process has. */
export function through(store: Core.Store, intercept: Intercept = (_method, call) => call()): Core.Store {
  const driver = storeOption("store", store);
  // A file has one process, whose users all share a session.
  const identity = driver.identity.startsWith("sqlite:") ? driver.identity : crypto.randomUUID();
  return storeOf({
    name: driver.name,
    identity,
    async connect() {
      const session = await driver.connect();
      const records = new Proxy(session.records, {
        get: (target, method: keyof Records) => (...parts: unknown[]) =>
          intercept(method, () => Reflect.apply(target[method], target, parts)),
      });
      return Object.assign(session, { records });
    },
  });
}

/** A new store, a `TestClock` that stands at a round hour, and the log. */
export async function makeWorld(fresh: FreshStore) {
  const stack = new AsyncDisposableStack();
  const { store } = stack.use(await fresh());
  const logs: string[] = [];
  const logger = Logger.make(({ message }) => void logs.push([message].flat().join(" ")));
  const layer = Layer.merge(TestClock.layer({ warningDelay: "1 hour" }), Logger.layer([logger]));
  const app = stack.use(await Core.open(Clock.clockWith(Effect.succeed), { layer }));
  await app.run(TestClock.setTime(Date.UTC(2030, 0, 1)));
  const inWorld = <A, E, R>(effect: Effect.Effect<A, E, R>) =>
    effect.pipe(
      Effect.provideService(Clock.Clock, app.value),
      Effect.provideService(Logger.CurrentLoggers, new Set([logger])),
    );
  return {
    store,
    logs,
    inWorld,
    advance: (duration: Parameters<typeof TestClock.adjust>[0]) => app.run(TestClock.adjust(duration)),
    setTime: (time: number) => app.run(TestClock.setTime(time)),
    /** A registry, which ends with the world at the latest. Two of them stand for two processes. */
    async registry(options: Core.SceneRegistryOptions = {}) {
      const start = Core.Scene.registry({ name: "sessions", store: through(store), ...options });
      return stack.use(await fromEffect(inWorld(start)));
    },
    /** The records as they are stored. */
    async records() {
      const session = await storeOption("store", store).connect();
      stack.defer(() => session.close());
      return session.records;
    },
    use: <T extends AsyncDisposable>(thing: T) => stack.use(thing),
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  };
}

export type World = Awaited<ReturnType<typeof makeWorld>>;
