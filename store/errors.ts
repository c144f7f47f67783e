import { describe, TaggedError } from "../loop/internal.ts";

/** A store could not be opened, read or written: the disk is full, say, or the file is no database. Nothing changed. */
export class StoreFailed extends TaggedError {
  readonly _tag = "StoreFailed";
  constructor(readonly store: string, problem: string, cause?: unknown) {
    super(`The store "${store}" ${problem}${cause === undefined ? "" : `: ${describe(cause)}`}`, { cause });
  }
}

/** A store cannot be reached just now. A write that was under way may or may not have been stored. */
export class StoreUnavailable extends TaggedError {
  readonly _tag = "StoreUnavailable";
  constructor(readonly store: string, cause: unknown) {
    super(`The store "${store}" cannot be reached: ${describe(cause)}`, { cause });
  }
}

/** Another process or environment runs a cell of this id on the same SQLite file. */
export class StoreLocked extends TaggedError {
  readonly _tag = "StoreLocked";
  constructor(readonly store: string, readonly holder: string) {
    super(`The store "${store}" is in use by ${holder}. Stop that first, or share the work through postgres(url)`);
  }
}

/** Why a store did not do what was asked. */
export type StoreError = StoreFailed | StoreUnavailable | StoreLocked;

/** Why an operator's tool leaves a store alone that has an earlier format, or none. */
export function notCurrent(store: string, version: number): StoreFailed {
  const earlier = "is of an earlier release. A service of this release migrates it as it starts";
  return new StoreFailed(
    store,
    version === 0 ? "does not exist, or is empty. A service makes it as it starts" : earlier,
  );
}
