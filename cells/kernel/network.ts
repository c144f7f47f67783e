import * as Clock from "effect/Clock";
import * as Context from "effect/Context";
import { FailureLog, type Lifecycle, Timers } from "../../loop/internal.ts";
import { RunningCell } from "./cell.ts";
import { type DeadLetter, DeadLetters } from "./dead_letters.ts";
import { Dispatcher } from "./dispatcher.ts";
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

/** What the cells of one environment share. It lasts across the environment's restarts. */
export class Network {
  readonly id: string;
  readonly cells: Map<string, RunningCell> = new Map();
  /** Cells that have given up their id and are still finishing. */
  readonly leaving: Set<RunningCell> = new Set();
  /** The counts of the cells that are gone. */
  readonly stoppedTotals = { accepted: 0, processed: 0 };
  /** Why calls from outside are refused, while they are. */
  refusal: Stopping | Inactive | undefined;
  readonly services: Context.Context<never>;
  readonly clock: Clock.Clock;
  readonly dispatcher: Dispatcher;
  readonly timers: Timers;
  readonly log: FailureLog;
  readonly deadLetters: DeadLetters;

  constructor(readonly environment: Environment & Lifecycle, readonly settings: NetworkSettings) {
    const services = this.services = environment.services;
    this.id = settings.id;
    this.clock = Context.get(services, Clock.Clock);
    this.dispatcher = new Dispatcher(services);
    this.timers = new Timers(services);
    this.log = new FailureLog(services);
    this.deadLetters = new DeadLetters(this, settings.keepDeadLetters, settings.onDeadLetter);
  }

  /** The cell behind a handle or an id, if it is one of this network's. */
  find(ref: CellRef): RunningCell | undefined {
    if (typeof ref === "string") return this.cells.get(ref);
    return ref instanceof RunningCell && ref.network === this && ref.listed ? ref : undefined;
  }

  /** The same, but it throws `InvalidId`, or `Inactive` for the handle of a cell that was stopped. */
  get(ref: CellRef): RunningCell {
    const cell = this.find(ref);
    if (cell !== undefined) return cell;
    if (ref instanceof RunningCell && ref.network === this) throw new Inactive("cell", ref.id);
    throw new InvalidId(String(typeof ref === "object" ? ref?.id : ref), this.id);
  }

  /** Frees a cell's id and ends its subscriptions to others. It can still emit, until it is forgotten. */
  unlist(cell: RunningCell): void {
    if (cell.listed) this.cells.delete(cell.id);
    cell.listed = false;
    cell.subscriptions.removeEmitters();
  }

  /** Lets go of a cell that has ended, and keeps its counts. */
  forget(cell: RunningCell): void {
    this.unlist(cell);
    if (this.leaving.size > 0) this.leaving.delete(cell);
    cell.subscriptions.removeSubscribers();
    this.stoppedTotals.accepted += cell.mailbox.accepted;
    this.stoppedTotals.processed += cell.processed;
    cell.mailbox.accepted = cell.processed = 0;
  }
}
