import type { Msg } from "@nats-io/nats-core";
import type { Tracer } from "../../../loop/effect.ts";
import { describe, spanNamedBy, traceparentOf } from "../../../loop/internal.ts";
import { InvalidOption } from "../../../loop/mod.ts";
import {
  type Envelope,
  markLibraryBehavior,
  type Outage,
  type RunningCell,
  RunningCellContext,
} from "../../internal.ts";
import type { AnyTopics, Behavior, BehaviorFactory, CellContext } from "../../mod.ts";
import { WakeableSleep } from "./wakeable_sleep.ts";
import type { Broker, Listening } from "../broker/broker.ts";
import { NatsUnavailable } from "../errors.ts";

/** The milliseconds before a call that the broker has failed is tried again. */
export const RETRY = 250;

/** How long a call must keep failing before the cell is down. A queue that is full and being read has room sooner. */
const GRACE = 2000;

/** One start of a cell that talks to the broker: what its parts share, and what ends with it. */
export class BrokerBinding {
  /** No other start, in any process, has this id. */
  readonly id: string = crypto.randomUUID();
  #closed = false;
  #terminating = false;
  readonly #sleepers = new Set<WakeableSleep>();
  readonly #onClose = new Set<() => void>();
  /** By the part of the cell that keeps trying. */
  readonly #outages = new Map<object, Outage & { readonly since: number }>();

  constructor(
    readonly broker: Broker,
    readonly cell: RunningCell,
    readonly cellContext: CellContext<AnyTopics, unknown>,
  ) {
    const close = (): void => {
      this.#closed = true;
      this.beginStop();
      this.#onClose.forEach((listener) => listener());
    };
    cell.onStopped(close);
    cell.ensureCold().outage = () => this.#outage;
  }

  /** Whether the cell has ended. */
  get closed(): boolean {
    return this.#closed;
  }

  /** Whether nothing more should be taken from the broker. */
  get stopping(): boolean {
    return this.#terminating || this.cell.network.closedError !== undefined;
  }

  get #outage(): Outage | undefined {
    if (this.closed) return undefined;
    const { online, name } = this.broker;
    if (!online) return { what: "cannot reach its broker", error: `"${name}" is not connected` };
    return [...this.#outages.values()].find(({ since }) => this.cell.network.timers.now - since >= GRACE);
  }

  beginStop(): void {
    this.#terminating = true;
    this.#sleepers.forEach((sleeper) => sleeper.wake());
  }

  /** Calls a listener when the cell has ended, unless the function that it returns is called first. */
  onClose(listener: () => void): () => void {
    if (this.closed) listener();
    else this.#onClose.add(listener);
    return () => void this.#onClose.delete(listener);
  }

  /** A sleep that is also cut short when the cell terminates, and when it has ended. */
  sleeper(): WakeableSleep {
    const sleeper = new WakeableSleep(this.cell.network.timers);
    this.#sleepers.add(sleeper);
    return sleeper;
  }

  /** Subscribes until the cell ends. */
  listen(subject: string, hear: (message: Msg) => void, queue?: string): Listening {
    const listening = this.broker.listen(subject, hear, queue);
    this.onClose(listening.leave);
    return listening;
  }

  /** Logs a failure. An outage is left out: the connection logs it once, for all. */
  warn(what: string, error: unknown): void {
    if (this.closed || error instanceof NatsUnavailable) return;
    this.cell.network.log.warn(() => `Cell "${this.cell.id}" ${what}`, error);
  }

  /** Logs what a part of the cell cannot do. The cell is down unless that part calls `recovered` soon. */
  failing(part: object, what: string, error: unknown): void {
    const since = this.#outages.get(part)?.since ?? this.cell.network.timers.now;
    this.#outages.set(part, { what, error: describe(error), since });
    this.warn(`${what}, and will try again`, error);
  }

  recovered(part: object): void {
    this.#outages.delete(part);
  }

  /** Shows an event's failure in the inspector and its metrics. It does not count against the cell's `intensity`. */
  noteFailure(error: unknown): void {
    const cold = this.cell.ensureCold();
    cold.failures++;
    cold.lastFailure = { error, time: this.cell.network.clock.currentTimeMillisUnsafe() };
  }

  /** The `traceparent` for the event at hand. */
  traceparent(event: Envelope): string | undefined {
    return traceparentOf(this.cell.span ?? event.span);
  }

  /** The span of an event from the broker, if this environment traces. */
  spanOf(traceparent: string | undefined): Tracer.AnySpan | undefined {
    return this.cell.network.settings.trace ? spanNamedBy(traceparent) : undefined;
  }
}

/** What a cell that talks to the broker does, once it is set up. */
export interface Role {
  /** A role without this takes no events. */
  process?(event: Envelope): unknown;
  terminate?(): Promise<void>;
  details(): Readonly<Record<string, unknown>>;
}

/** Sets a role up, for each start of its cell. */
export type SetUp = (binding: BrokerBinding) => Promise<Role>;

/** The broker's cells pass events on without running them, so there is no attempt to time, repeat or store. */
function refuseWorkOptions({ settings: { work } }: RunningCell): void {
  if (work === undefined) return;
  const given = {
    store: work.store && "a store",
    key: work.keyOf,
    retry: work.retry,
    timeout: work.timeout < Infinity && work.timeout,
    dropExpired: work.dropExpired,
  };
  const [option, value] = Object.entries(given).find(([, value]) => value) ?? ["concurrency", work.concurrency];
  throw new InvalidOption(option, "left out for a behavior of NATS (give it to the cell that does the work)", value);
}

/** The behavior whose `init` sets a role up. */
export function behaviorOf<In, Out, R>(
  broker: Broker,
  setUp: SetUp,
): BehaviorFactory<In, Out, R> {
  return () => {
    let binding: BrokerBinding;
    let role: Role;
    return markLibraryBehavior<Behavior<In, Out, R>>({
      async init(context) {
        const cell = RunningCellContext.cellOf(context);
        if (cell === undefined) throw new InvalidOption("behavior", "given straight to startCell", "inside another");
        refuseWorkOptions(cell);
        binding = new BrokerBinding(broker, cell, cell.context!); // It has one until it has stopped.
        role = await setUp(binding);
      },
      process(event) {
        if (role.process === undefined) throw new TypeError(`Cell "${binding.cell.id}" takes events from NATS alone`);
        // Every event in a mailbox is an envelope, and a role gives nothing or a Promise.
        return role.process(event as unknown as Envelope) as Promise<void> | void;
      },
      terminate() {
        binding.beginStop();
        return role.terminate?.();
      },
      details: () => ({ connected: broker.online, ...role.details() }),
    });
  };
}
