import * as Context from "effect/Context";

/** The function in which a program starts its parts. */
export interface Start {
  readonly isOver: boolean;
  readonly whenOver: Promise<void>;
}

/** Set by `main` for what its function calls, so that a part can hold its work back until the others are there. */
export const ProgramStart: Context.Reference<Start | undefined> = Context.Reference<Start | undefined>(
  "@tidewell/core/ProgramStart",
  { defaultValue: () => undefined },
);
