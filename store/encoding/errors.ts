import { describe, TaggedError } from "../../loop/internal.ts";

/** A value would not come back from a broker or a store as it is. `path` leads to the part at fault. */
export class CannotEncode extends TaggedError {
  readonly _tag = "CannotEncode";
  constructor(readonly path: string, readonly problem: string) {
    super(`Cannot send or store ${path}: it is ${problem}`);
  }
}

/** A message or a stored record is not in the format that it should have. */
export class CannotDecode extends TaggedError {
  readonly _tag = "CannotDecode";
  constructor(readonly format: string, cause: unknown) {
    super(`Cannot read the ${format}: ${describe(cause)}`, { cause });
  }
}

/** A message or a stored record has a format version that this release does not know. It was left untouched. */
export class UnknownVersion extends TaggedError {
  readonly _tag = "UnknownVersion";
  constructor(readonly format: string, readonly version: number) {
    super(`The ${format} has the format version ${version}, which this release cannot read`);
  }
}

/** A `CannotEncode` for nothing but the size. */
export class TooLarge extends CannotEncode {
  constructor(path: string, limit: number) {
    super(path, `past the limit of ${limit} bytes`);
  }
}
