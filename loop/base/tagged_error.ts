import { type Cause, Data } from "../effect.ts";
import { printable } from "./text.ts";

// JSR cannot infer the type of a call in an `extends` clause, so the base is a constant with a written type.
const YieldableError: new (fields: { readonly message: string }) => Cause.YieldableError = Data.Error;

/** The base of every error of the package: an `Error` with a `_tag`, which fails an Effect when it is yielded. */
export abstract class TaggedError extends YieldableError {
  /** The name of the error's class, for `Effect.catchTag`. */
  abstract readonly _tag: string;

  constructor(message: string, options?: { readonly cause?: unknown }) {
    super({ message: printable(message) });
    if (options !== undefined && "cause" in options) {
      Object.defineProperty(this, "cause", { value: options.cause, writable: true, configurable: true });
    }
  }

  /** The same as `_tag`. */
  override get name(): string {
    // The stack's first line is written before the subclass has set its tag.
    return this._tag ?? this.constructor.name;
  }
}
