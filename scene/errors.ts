import { describe, TaggedError } from "../loop/internal.ts";

/** Keys and topics can be users' text of any length. */
const quoted = (name: string): string => describe(name, 80);

/** The scene has ended, and had no error. `scene` is its id. */
export class SceneEnded extends TaggedError {
  readonly _tag = "SceneEnded";
  constructor(readonly scene: string) {
    super(`Scene ${scene} has ended`);
  }
}

/** The scene reached one of its time limits. `limit` says which, and `timeout` is its length in milliseconds. */
export class SceneTimeout extends TaggedError {
  readonly _tag = "SceneTimeout";
  constructor(readonly scene: string, readonly limit: "inactivity" | "absolute", readonly timeout: number) {
    super(`Scene ${scene} reached its ${limit} limit of ${timeout} ms`);
  }
}

/** A full registry ended the scene, which was its least recently used, to make room. */
export class SceneEvicted extends TaggedError {
  readonly _tag = "SceneEvicted";
  constructor(readonly scene: string) {
    super(`Scene ${scene} was ended to make room in its registry`);
  }
}

/** Cleanups failed or were given up. `errors` has the reason for each of `keys`, and `cause` is the first. */
export class CleanupFailed extends TaggedError {
  readonly _tag = "CleanupFailed";
  constructor(readonly scene: string, readonly keys: ReadonlyArray<string>, readonly errors: ReadonlyArray<unknown>) {
    const listed = keys.slice(0, 20).map((key, index) => `${quoted(key)} (${describe(errors[index], 200)})`);
    const more = keys.length > listed.length ? ` and ${keys.length - listed.length} more` : "";
    super(`Scene ${scene} could not clean up ${listed.join(", ")}${more}`, { cause: errors[0] });
  }
}

/** The key is taken. The value was not stored, and still belongs to the caller. */
export class PropAlreadyExists extends TaggedError {
  readonly _tag = "PropAlreadyExists";
  constructor(readonly key: string) {
    super(`The scene has a prop ${quoted(key)} already`);
  }
}

/** The scene has `maxKeys` props, or as many raised flags, and `key` would be one more. Nothing was changed. */
export class SceneFull extends TaggedError {
  readonly _tag = "SceneFull";
  constructor(readonly key: string, readonly limit: "props" | "flags", readonly maxKeys: number) {
    super(`The scene has no room for ${quoted(key)}, with ${maxKeys} ${limit}`);
  }
}

/** Nothing is stored under the key. */
export class PropNotFound extends TaggedError {
  readonly _tag = "PropNotFound";
  constructor(readonly key: string) {
    super(`The scene has no prop ${quoted(key)}`);
  }
}

/** A flag was not raised within `timeout` milliseconds. The scene goes on. */
export class WaitedTooLong extends TaggedError {
  readonly _tag = "WaitedTooLong";
  constructor(readonly topic: string, readonly timeout: number) {
    super(`The flag ${quoted(topic)} was not raised within ${timeout} ms`);
  }
}

/** A write came on a lease that had run out or been released. The prop is as it was. */
export class LeaseExpired extends TaggedError {
  readonly _tag = "LeaseExpired";
  constructor(readonly key: string) {
    super(`The lease on ${quoted(key)} has run out or been released`);
  }
}

/** A write came from inside an `update` or `acquire` of the same key, and would have waited for itself. */
export class ReentrantWrite extends TaggedError {
  readonly _tag = "ReentrantWrite";
  constructor(readonly key: string) {
    super(`The prop ${quoted(key)} cannot be written from inside its own change`);
  }
}

/** A registry holds as many scenes as it may, and a new name was asked for. */
export class RegistryFull extends TaggedError {
  readonly _tag = "RegistryFull";
  constructor(readonly capacity: number) {
    super(`The registry is full, with ${capacity} scenes`);
  }
}

/** A scene was asked of a registry whose scope has closed. */
export class RegistryClosed extends TaggedError {
  readonly _tag = "RegistryClosed";
  constructor() {
    super("The registry makes no more scenes, because the scope that started it has closed");
  }
}

/** How a scene can end by itself. An error that was given to `abort` comes in place of these, as it is. */
export type SceneError = SceneEnded | SceneTimeout | SceneEvicted | CleanupFailed;
