import { Context } from "../effect.ts";

/** The time in which a program starts its parts. It ends when its function returns, or waits for them to end. */
export class Start {
  isOver = false;
  readonly listeners: Set<() => void> = new Set();

  end(): void {
    this.isOver = true;
    for (const listener of this.listeners) listener();
    this.listeners.clear();
  }
}

/** Set by `main` and `runMain`, so that a part can hold its work back until the others are there. */
export const ProgramStart: Context.Reference<Start | undefined> = Context.Reference<Start | undefined>(
  "@tidewell/core/ProgramStart",
  { defaultValue: () => undefined },
);
