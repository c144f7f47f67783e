import * as Effect from "effect/Effect";
import type { Behavior } from "@tidewell/core/cells";
import { Scene, type SceneRegistry } from "@tidewell/core/scene";
import type { Entry } from "../input/entry.ts";
import type { Requests } from "./parser.ts";

/** What a client has done since it last stayed away for `IDLE_MILLIS`. */
export interface Visit {
  readonly firstSeen: number;
  readonly lastSeen: number;
  readonly requests: number;
  readonly bytes: number;
  /** Newest first. */
  readonly latest: ReadonlyArray<Entry>;
}

export const IDLE_MILLIS = 30 * 60_000;
export const VISIT = Scene.key<Visit | undefined>("visit");

/** Keeps each client's visit in the scene of that name. */
export function visits(registry: SceneRegistry): Behavior<Requests> {
  return {
    process: ({ payload: entry }) =>
      Effect.flatMap(
        registry.get(entry.client),
        (scene) => scene.update(VISIT, (visit) => extended(visit, entry), { initial: undefined }),
      ),
  };
}

function extended(visit: Visit | undefined, entry: Entry): Visit {
  const { time, bytes } = entry;
  // A scene idles by the clock. A log of days is read in seconds, and there the pause shows in the lines alone.
  if (!visit || time - visit.lastSeen >= IDLE_MILLIS) {
    return { firstSeen: time, lastSeen: time, requests: 1, bytes, latest: [entry] };
  }
  if (visit.firstSeen - time >= IDLE_MILLIS) return visit;
  return {
    firstSeen: Math.min(visit.firstSeen, time),
    lastSeen: Math.max(visit.lastSeen, time),
    requests: visit.requests + 1,
    bytes: visit.bytes + bytes,
    latest: [entry, ...visit.latest.slice(0, 4)],
  };
}
