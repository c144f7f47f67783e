/**
 * What the cells of one environment share: the registry of ids, the dispatcher, the timers and the dead letters.
 *
 * This file owns the registry and whether calls from outside are accepted. What must hold: a cell is in `cells`, in
 * `leaving` or counted in `stoppedTotals`, so no event drops out of a snapshot. It lasts across the environment's
 * restarts, and reaches the layers above only through its hooks.
 */
import { Clock, Context } from "../../loop/effect.ts";
import { FailureLog, isPromiseLike, type Lifecycle, Timers } from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import { RunningCell } from "./cell.ts";
import type { DeadLetter } from "../api/dead_letter.ts";
import type { Envelope } from "../api/event.ts";
import type { CellSnapshot } from "../api/snapshot.ts";
import { DeadLetters } from "./dead_letters.ts";
import { Dispatcher } from "./dispatcher.ts";
import type { Due } from "../api/due.ts";
import type { Environment } from "../api/environment.ts";
import { Inactive, InvalidId, type Stopping } from "../api/errors.ts";
import type { CellRef } from "../api/protocol.ts";

/** An environment's options, read and checked. */
export interface NetworkSettings {
  readonly id: string;
  readonly stopTimeout: number;
  readonly keepDeadLetters: number;
  readonly onDeadLetter: ((letter: DeadLetter) => unknown) | undefined;
  readonly trace: boolean;
}

/** What a cell needs from the layers above it. None is called for an ordinary event. */
export interface NetworkHooks {
  /** A call of the cell's behavior has failed. */
  onFailure(cell: RunningCell, reason: unknown): void;
  /** An attempt has failed, and its event will be tried again. */
  onRetry(cell: RunningCell, reason: unknown): void;
  /** A cell without an executor is to have an event again later. */
  postpone(cell: RunningCell, event: Envelope, due: Due): void;
  /** Answers `status?`. */
  snapshot(cell: RunningCell): CellSnapshot;
}

/** The cells of one environment. */
export class Network {
  readonly id: string;
  readonly cells: Map<string, RunningCell> = new Map();
  /** Cells that have given up their id and are still finishing. */
  readonly leaving: Set<RunningCell> = new Set();
  /** The cells that have a store, while they run. */
  readonly durable: Set<RunningCell> = new Set();
  /** The counts of the cells that are gone. */
  readonly stoppedTotals = { accepted: 0, processed: 0 };
  #closedError: Stopping | Inactive | undefined;
  readonly services: Context.Context<never>;
  readonly clock: Clock.Clock;
  readonly dispatcher: Dispatcher;
  readonly timers: Timers;
  readonly log: FailureLog;
  readonly deadLetters: DeadLetters;

  constructor(
    readonly environment: Environment & Lifecycle,
    readonly settings: NetworkSettings,
    readonly hooks: NetworkHooks,
  ) {
    const { services } = environment;
    this.services = services;
    this.id = settings.id;
    this.clock = Context.get(services, Clock.Clock);
    this.dispatcher = new Dispatcher(services);
    this.timers = new Timers(services);
    this.log = new FailureLog(services);
    this.deadLetters = new DeadLetters(this, settings.keepDeadLetters, settings.onDeadLetter);
  }

  /** Why calls from outside are rejected, while they are. */
  get closedError(): Stopping | Inactive | undefined {
    return this.#closedError;
  }

  /** Accepts calls from outside. */
  open(): void {
    this.#closedError = undefined;
  }

  /** Rejects calls from outside with this error. */
  close(error: Stopping | Inactive): void {
    this.#closedError = error;
  }

  /** The cell behind a handle or an id, if it is one of this network's. */
  find(ref: CellRef): RunningCell | undefined {
    if (typeof ref === "string") return this.cells.get(ref);
    return RunningCell.is(ref) && ref.network === this && ref.registered ? ref : undefined;
  }

  /** Returns the cell behind a handle or an id. It throws `InvalidId`, or `Inactive` for the handle of a cell that was stopped. */
  get(ref: CellRef): RunningCell {
    const cell = this.find(ref);
    if (cell !== undefined) return cell;
    if (RunningCell.is(ref) && ref.network === this) throw new Inactive("cell", ref.id);
    if (isPromiseLike(ref)) throw new InvalidOption("cell", "a cell or its id (await startCell first)", ref);
    throw new InvalidId(String(typeof ref === "object" ? ref?.id : ref), this.id);
  }

  /** Frees a cell's id and ends its subscriptions to others. It can still emit, until it is forgotten. */
  unregister(cell: RunningCell): void {
    if (cell.registered) this.cells.delete(cell.id);
    cell.markUnregistered();
    cell.subscriptions.removeEmitters();
  }

  /** Lets go of a cell that has ended, and keeps its counts. */
  forget(cell: RunningCell): void {
    this.unregister(cell);
    if (this.leaving.size > 0) this.leaving.delete(cell);
    cell.subscriptions.removeSubscribers();
    cell.moveCountsTo(this.stoppedTotals);
  }

  /** Makes a dead letter of an event that a cell emitted when it could not, and that so reached no mailbox. */
  rejectStray(cell: RunningCell, event: Envelope, reason: unknown): void {
    this.stoppedTotals.accepted++;
    this.deadLetters.add(cell.id, event, reason, { isForeign: true });
    event.acknowledger?.lost(cell, reason);
  }
}
