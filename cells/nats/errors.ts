import { describe, TaggedError } from "../../loop/internal.ts";

export { CannotDecode, CannotEncode, UnknownVersion } from "../../store/internal.ts";
export { NotDurable } from "../mod.ts";

/** The broker cannot be reached, or has refused a call. `cause` is the client's error, if there is one. */
export class NatsUnavailable extends TaggedError {
  readonly _tag = "NatsUnavailable";
  constructor(readonly connection: string, cause: unknown = new Error("It is not connected")) {
    super(`The NATS connection "${connection}" is unavailable: ${describe(cause)}`, { cause });
  }
}

/** A stream exists with another setting than this process was given. The stream was left as it is. */
export class SettingsMismatch extends TaggedError {
  readonly _tag = "SettingsMismatch";
  constructor(readonly stream: string, readonly setting: string, readonly ours: unknown, readonly stored: unknown) {
    super(`The stream "${stream}" has ${setting} ${describe(stored)}, but this process wants ${describe(ours)}`);
  }
}

/** A partition's log no longer holds the entry that comes after its checkpoint. */
export class EventsMissing extends TaggedError {
  readonly _tag = "EventsMissing";
  constructor(readonly stream: string, readonly position: number) {
    super(
      `The stream "${stream}" does not go on from entry ${position}: it was purged. Restore it, or delete it to go on without the events that it holds`,
    );
  }
}

/** A partition's checkpoints and its log were both replaced while its cell ran, so its state cannot be rebuilt. */
export class StateLost extends TaggedError {
  readonly _tag = "StateLost";
  constructor(readonly stream: string) {
    super(`The stream "${stream}" has lost its checkpoints. Restore it, or restart the cell to begin with no state`);
  }
}

/** A partitioned cell was started on a cluster whose servers can lose its state. */
export class ClusterTooOld extends TaggedError {
  readonly _tag = "ClusterTooOld";
  constructor(readonly cluster: string, readonly version: string) {
    super(
      `The cluster "${cluster}" runs nats-server ${version}, which can lose a partition's state. Upgrade it to 2.10 or later`,
    );
  }
}

/** No process answers requests under this name. */
export class NoResponder extends TaggedError {
  readonly _tag = "NoResponder";
  constructor(readonly service: string) {
    super(`No process responds to "${service}"`);
  }
}

/** A request failed with an `Error` in another process. Its name and message are what crosses. */
export class RemoteFailure extends TaggedError {
  readonly _tag = "RemoteFailure";
  constructor(readonly remoteName: string, readonly remoteMessage: string) {
    super(`The request failed in another process: ${remoteName}: ${remoteMessage}`);
  }
}
