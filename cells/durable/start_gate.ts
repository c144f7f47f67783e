/**
 * Holds back what an earlier run has left, until the network is wired. Otherwise the backlog's emits would reach nobody.
 *
 * The network counts as wired when `main`'s function has returned or waits. Without `main`, that is when the program sends to a
 * durable cell, or has added no cell or subscription for a moment. A wait for an answer or a drain counts everywhere.
 */
import { Context } from "../../loop/effect.ts";
import { ProgramStart, type Timer } from "../../loop/internal.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { Network } from "../kernel/network.ts";
import { isReader } from "./outbox.ts";

/** For how many milliseconds the wiring must rest: as a rule, and while `main` is still under way. */
const MOMENT = 250;
const LONG_MOMENT = 60_000;

/** The same, for a `main` that sends events and may never return, and for a cell's start, which may need the backlog. */
const BUSY_MOMENT = 5000;

/** How long the subscribers of the last run have to come back. It is less than a request's default timeout. */
const SUBSCRIBERS_TIME = 3000;

const closedGates = new WeakMap<Network, Set<StartGate>>();

/** Tells the gates of a network that the program has sent an event, or waits for one. */
export function noteUse(network: Network, use: "emit" | "wait"): void {
  const gates = closedGates.get(network);
  if (gates?.size) gates.forEach((gate) => gate.noteUse(use));
}

export class StartGate {
  isOpen = false;
  /** Whether there may be events that this run has not sent. It is set while the gate is watching. */
  #hasBacklog: boolean | undefined;
  /** The encoded ids of the subscribers that the store has, and the cell's list when it last had the same. */
  #remembered: ReadonlyArray<string> = [];
  #unchanged: ReadonlyArray<string> | undefined;
  #isUsed = false;
  #isWired = false;
  #isInMain: boolean;
  #changedAt = 0;
  #timer: Timer | undefined;

  constructor(readonly cell: RunningCell, readonly onOpen: () => void) {
    const { network } = cell;
    const start = Context.get(cell.callerServices, ProgramStart) ?? Context.get(network.services, ProgramStart);
    closedGates.set(network, (closedGates.get(network) ?? new Set()).add(this));
    this.#isInMain = start?.isOver === false;
    if (this.#isInMain) start!.listeners.add(() => this.noteUse("wait"));
  }

  /** The subscribers for the next run to wait for, if they differ from those in the store. */
  get newSubscribers(): ReadonlyArray<string> | undefined {
    const { ids } = this.cell.subscriptions;
    if (!this.isOpen || ids === this.#unchanged) return undefined;
    const present = this.#present();
    if (`${present}` !== `${this.#remembered}`) return present;
    this.#unchanged = ids;
    return undefined;
  }

  /** Takes the subscribers that the store has. */
  remember(subscribers: ReadonlyArray<string>): void {
    this.#remembered = subscribers;
    this.#unchanged = undefined;
  }

  /** Begins to wait for the moment to open. */
  watch(hasBacklog: boolean): void {
    this.#hasBacklog = hasBacklog;
    this.noteWiring();
  }

  /** A cell or a subscription was added. */
  noteWiring(): void {
    this.#changedAt = this.cell.network.timers.now;
    this.#review();
  }

  noteUse(use: "emit" | "wait"): void {
    const isWired = use === "wait" || !this.#isInMain;
    if (this.#isUsed && (this.#isWired || !isWired)) return;
    this.#isUsed = true;
    this.#isWired ||= isWired;
    this.#review();
  }

  /** Stops watching, whether it is open or not. */
  close(): void {
    this.#hasBacklog = undefined;
    this.#timer?.cancel();
    closedGates.get(this.cell.network)!.delete(this);
  }

  #present(): string[] {
    return this.cell.subscriptions.ids.filter((id) => !isReader(this.cell, id)).map((id) => JSON.stringify(id));
  }

  #review(): void {
    const hasBacklog = this.#hasBacklog;
    if (hasBacklog === undefined) return;
    const { cell, cell: { network } } = this;
    const rested = network.timers.now - this.#changedAt;
    const missing = this.#remembered.filter((id) => !this.#present().includes(id));
    const needsSubscribers = missing.length > 0 && (hasBacklog || !this.#isUsed);
    const isUnderWay = rested >= MOMENT &&
      (this.#isInMain || [...network.cells.values()].some((it) => it.phase === "starting"));
    const wait = Math.max(
      needsSubscribers ? SUBSCRIBERS_TIME : 0,
      !hasBacklog || this.#isWired
        ? 0
        : !isUnderWay
        ? MOMENT
        : this.#isInMain && !this.#isUsed
        ? LONG_MOMENT
        : BUSY_MOMENT,
    );
    this.#timer?.cancel();
    if (rested < wait) {
      this.#timer = network.timers.after(Math.ceil(wait - rested), () => this.#review());
      return;
    }
    if (needsSubscribers && hasBacklog) {
      const reason = `${missing.join(", ")} did in its last run`;
      network.log.warn(() => `Cell "${cell.id}" takes up its backlog, though not all have subscribed`, reason);
    }
    if (hasBacklog && isUnderWay && !this.#isWired) {
      const reason = "Return from its function, or wait for the environment, once all cells have subscribed";
      network.log.warn(() => `Cell "${cell.id}" takes up its backlog, though the program is still starting`, reason);
    }
    this.isOpen = true;
    this.close();
    this.onOpen();
  }
}
