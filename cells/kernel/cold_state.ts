import type * as Context from "effect/Context";
import type * as Fiber from "effect/Fiber";
import type * as Scope from "effect/Scope";
import type { Backoff, IntensityMeter, Timer } from "../../loop/internal.ts";
import type { CellTimer } from "../api/behavior.ts";
import type { MailboxFull } from "../api/errors.ts";
import type { Envelope } from "../api/event.ts";
import type { PendingRequest } from "../messaging/request.ts";

/** The state that a plain synchronous cell never needs. It is made on first use, which keeps such a cell small. */
export class ColdState {
  deadLetters = 0;
  failures = 0;
  ending = false;
  overflowed: MailboxFull | undefined;

  /** The scope of this start, and the services that provide it. */
  scope: Scope.Closeable | undefined;
  services: Context.Context<never> | undefined;
  /** The fiber of the Effect that the cell is waiting for. */
  fiber: Fiber.Fiber<unknown, unknown> | undefined;
  /** The callbacks for the Promises of this cell. They are made once, and disowned when a Promise is given up. */
  onSettled: { readonly value: () => void; readonly error: (error: unknown) => void } | undefined;
  /** Called when the cell has nothing left to do. */
  onQuiet: (() => void) | undefined;
  /** Called once the cell has ended. */
  onEnd: Set<() => void> | undefined;

  meter: IntensityMeter | undefined;
  backoff: Backoff | undefined;
  recoveredAt = -Infinity;
  pause: Timer | undefined;

  #requests: Set<PendingRequest> | undefined;
  #timers: Set<CellTimer> | undefined;
  #offloaded: Set<Offloaded> | undefined;

  /** The requests to this cell whose callers are suspended. */
  get requests(): Set<PendingRequest> {
    return this.#requests ??= new Set();
  }

  get timers(): Set<CellTimer> {
    return this.#timers ??= new Set();
  }

  get offloaded(): Set<Offloaded> {
    return this.#offloaded ??= new Set();
  }
}

/** An event that has left the mailbox and is being handled elsewhere, such as in a worker. The first report counts. */
export interface Offloaded {
  readonly event: Envelope;
  /** It has been processed. */
  done(): void;
  /** It has become a dead letter. */
  lost(reason: unknown): void;
}
