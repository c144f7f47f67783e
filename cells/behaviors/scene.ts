import { Effect } from "../../loop/effect.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import { MissingScene } from "../api/errors.ts";
import type { AnyTopics } from "../api/protocol.ts";
import { builtIn } from "./base/implementation.ts";

/**
 * Stores each event's payload in the event's scene under its topic, raises that flag, and passes the event on. A later
 * event of the topic replaces the value. An event whose scene is missing or over becomes a dead letter.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 * import { Scene } from "@tidewell/core/scene";
 *
 * await using cell = await testBehavior(Behaviors.scene());
 * const scene = await cell.run(Scene.start());
 * await cell.emit("shipped", "parcel 7", { scene });
 * assert.equal(await cell.run(scene.waitFlagAndFetch("shipped")), "parcel 7");
 * ```
 */
export function scene<In = AnyTopics>(): BehaviorFactory<In, In> {
  return builtIn(() => ({
    // Many scenes can end at once, when their clients leave. That is no reason to fail the environment.
    intensity: { restarts: 10_000, within: 0 },
    process(event, context) {
      const { topic, payload, scene } = event;
      if (scene === undefined) throw new MissingScene(context.id, topic);
      const replace = () => Effect.andThen(scene.update(topic, () => Effect.succeed(payload)), scene.flag(topic));
      const stored = Effect.catchTag(scene.store(topic, payload, { flag: true }), "PropAlreadyExists", replace);
      return Effect.map(stored, () => context.emitEvent(event));
    },
  }));
}
