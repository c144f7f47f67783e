/**
 * The environment that users hold: each method checks its arguments and calls into the layers below.
 *
 * It owns the `Network` and gives it its hooks. Its life is a `Lifecycle`, whose every run opens the network, starts the
 * cells again, and shuts them down at the end.
 */
import { Cause, type Context, Effect, Fiber, type Scope } from "../../loop/effect.ts";
import type { ConnectOptions } from "../api/environment.ts";
import { noteWiring } from "../lifecycle/executors.ts";
import {
  type Caller,
  checked,
  countOption,
  type Finished,
  flagOption,
  type Incarnation,
  inlineEffect,
  inlineEffectWith,
  knownOptions,
  Lifecycle,
  millisOption,
  nameOption,
  optionalFunction,
  type Stall,
  tracesToDeno,
} from "../../loop/internal.ts";
import type { InvalidOption } from "../../loop/mod.ts";
import { storeOption } from "../../store/internal.ts";
import { invocationOf } from "../kernel/backpressure.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { DeadLetter, DeadLetterFilter, DeadLetterPage } from "../api/dead_letter.ts";
import type { EventPage, EventSelection, EventWatch } from "../api/queue.ts";
import type { NotifyOptions } from "../api/workflow.ts";
import { postpone } from "../messaging/schedules.ts";
import * as Controls from "./controls.ts";
import { dropDeadLetters, fateOf, listDeadLetters, redirect, redrive } from "./dead_letters.ts";
import type {
  CellOptions,
  CellRequestOptions,
  Environment,
  EnvironmentError,
  EnvironmentOptions,
  ListenOptions,
} from "../api/environment.ts";
import { RequestCycle } from "../api/errors.ts";
import type { DeliveryOptions, EventInput } from "../api/event.ts";
import { Network, type NetworkSettings } from "../kernel/network.ts";
import { listen } from "./listen.ts";
import type { AnyTopics, CellRef } from "../api/protocol.ts";
import { ask, emit, offerAll, offerInput, resolveTarget } from "../messaging/sending.ts";
import { REMOTE } from "../api/work_settings.ts";
import { topicsOption } from "../api/settings.ts";
import { shutDown, stopAccepting } from "../lifecycle/shutdown.ts";
import type { EnvironmentSnapshot } from "../api/snapshot.ts";
import { recover, recoverForRetry } from "../lifecycle/recovery.ts";
import { cellSnapshot, networkSnapshot } from "./snapshot.ts";
import { stallOf } from "./stalls.ts";
import { restartCells, startCell } from "../lifecycle/starting.ts";
import { logStopFailure, stopCell } from "../lifecycle/stopping.ts";

type AnyEffect = Effect.Effect<unknown, unknown, unknown>;

/** The implementation of `Environment`: the door between Effects and the network. The interface has the types. */
export class RunningEnvironment extends Lifecycle<EnvironmentError> {
  readonly network: Network;

  constructor(settings: NetworkSettings, services: Context.Context<Scope.Scope>) {
    super("environment", settings.id, services);
    this.network = new Network(this.typed, settings, {
      onFailure: recover,
      onRetry: recoverForRetry,
      postpone,
      snapshot: cellSnapshot,
    });
  }

  /** Itself, as users see it. The compiler checks topics at their calls; here they are plain strings. */
  get typed(): Environment & Lifecycle {
    return this as unknown as Environment & Lifecycle;
  }

  override stalls(_now: number, millis: number): Stall[] {
    return [...this.network.cells.values()].flatMap((cell) => stallOf(cell, millis) ?? []);
  }

  protected run(life: Incarnation): Effect.Effect<void, unknown> {
    const { network } = this;
    return Effect.gen(function* () {
      network.open();
      life.onStop(() => stopAccepting(network));
      const started = yield* life.untilStopping(restartCells(network));
      if (started._tag === "Success") life.ready();
      else if (!life.stopping) life.fail(Cause.squash(started.cause));
      yield* life.whenStopping;
      // A behavior may have asked for this stop, and must be off the stack before its cell can end.
      yield* Effect.yieldNow;
      yield* shutDown(network, life);
    });
  }

  get id(): string {
    return this.network.id;
  }

  get deadLetters(): ReadonlyArray<DeadLetter> {
    return this.network.deadLetters.newest;
  }

  get snapshot(): Effect.Effect<EnvironmentSnapshot> {
    return Effect.sync(() => networkSnapshot(this.network));
  }

  get drain(): Effect.Effect<void> {
    return Effect.withFiber((caller) => {
      const inside = invocationOf(caller.context)?.cell;
      if (inside?.network === this.network) return Effect.die(new RequestCycle([inside.id, inside.id]));
      for (const cell of this.network.durable) cell.executor?.refresh();
      return this.network.dispatcher.drain;
    });
  }

  startCell(id: string, source: unknown, options?: CellOptions<AnyTopics, unknown>): AnyEffect {
    return inlineEffectWith(start, this.network, id, source, options);
  }

  connect(id: string, options: ConnectOptions): AnyEffect {
    return inlineEffect(() => {
      storeOption("store", options?.store);
      knownOptions(options, ["store", "capacity", "maxBytes", "overflow", "emitTimeout"]);
      return this.startCell(id, REMOTE, options);
    });
  }

  stopCell(ref: CellRef): AnyEffect {
    return inlineEffectWith(stop, this.network, ref);
  }

  hasCell(ref: CellRef): boolean {
    return this.network.find(ref)?.mailbox.isOpen === true;
  }

  subscribe(emitter: CellRef, ...subscribers: CellRef[]): AnyEffect {
    return this.#relink(emitter, subscribers, (from, to) => from.subscriptions.add(to));
  }

  subscribeTopics(emitter: CellRef, topics: ReadonlyArray<string>, ...subscribers: CellRef[]): AnyEffect {
    return Effect.andThen(
      checked(() => topicsOption(topics)),
      this.#relink(emitter, subscribers, (from, to) => from.subscriptions.add(to, topics)),
    );
  }

  unsubscribe(emitter: CellRef, ...subscribers: CellRef[]): AnyEffect {
    return this.#relink(emitter, subscribers, (from, to) => from.subscriptions.remove(to));
  }

  subscribers(ref: CellRef): ReadonlyArray<string> {
    return this.network.get(ref).subscriptions.ids;
  }

  listen(ref: CellRef, options: ListenOptions = {}): AnyEffect {
    return inlineEffect((caller) => listen(resolveTarget(this.network, ref, caller), options));
  }

  emit(ref: CellRef, topic: string, payload?: unknown, options?: DeliveryOptions): AnyEffect {
    return inlineEffectWith(emit, this.network, ref, topic, payload, options);
  }

  emitEvent(ref: CellRef, event: EventInput): AnyEffect {
    return inlineEffect((caller) => offerInput(resolveTarget(this.network, ref, caller), event, caller));
  }

  emitAll(ref: CellRef, events: unknown): AnyEffect {
    return inlineEffect((caller) => offerAll(resolveTarget(this.network, ref, caller), events));
  }

  request(ref: CellRef, topic: string, payload?: unknown, options?: CellRequestOptions): AnyEffect {
    return inlineEffectWith(ask, this.network, ref, topic, payload, options);
  }

  listDeadLetters(ref: CellRef, page: DeadLetterPage = {}): AnyEffect {
    return inlineEffect(() => listDeadLetters(this.network.get(ref), page));
  }

  redrive(ref: CellRef, filter: DeadLetterFilter = {}): AnyEffect {
    return inlineEffect((caller) => redrive(resolveTarget(this.network, ref, caller), filter));
  }

  dropDeadLetters(ref: CellRef, filter: DeadLetterFilter = {}): AnyEffect {
    return inlineEffect(() => dropDeadLetters(this.network.get(ref), filter));
  }

  redirect(ref: CellRef, subscriber: string, to: CellRef | null): AnyEffect {
    return inlineEffect(() => redirect(this.network.get(ref), subscriber, to === null ? to : this.network.get(to)));
  }

  fateOf(ref: CellRef, id: string): AnyEffect {
    return inlineEffect(() => fateOf(this.network.get(ref), id));
  }

  getEvent(ref: CellRef, id: string): AnyEffect {
    return inlineEffect(() => Controls.getEvent(this.network.get(ref), id));
  }

  listEvents(ref: CellRef, page: EventPage = {}): AnyEffect {
    return inlineEffect(() => Controls.listEvents(this.network.get(ref), page));
  }

  resultOf(ref: CellRef, id: string): AnyEffect {
    return inlineEffect(() => Controls.resultOf(this.network.get(ref), id));
  }

  watch(ref: CellRef, id: string): EventWatch {
    return Controls.watch(this.network.get(ref), id);
  }

  notify(ref: CellRef, id: string, name: string, payload?: unknown, options: NotifyOptions = {}): AnyEffect {
    return inlineEffect((caller) =>
      Controls.notify(resolveTarget(this.network, ref, caller), id, name, payload, options)
    );
  }

  cancel(ref: CellRef, selection: EventSelection): AnyEffect {
    return inlineEffect(() => Controls.act(this.network.get(ref), "cancel", selection));
  }

  runNow(ref: CellRef, selection: EventSelection): AnyEffect {
    return inlineEffect(() => Controls.act(this.network.get(ref), "runNow", selection));
  }

  purge(ref: CellRef, selection: EventSelection): AnyEffect {
    return inlineEffect(() => Controls.act(this.network.get(ref), "purge", selection));
  }

  pause(ref: CellRef): AnyEffect {
    return inlineEffect(() => Controls.setPaused(this.network.get(ref), true));
  }

  resume(ref: CellRef): AnyEffect {
    return inlineEffect(() => Controls.setPaused(this.network.get(ref), false));
  }

  stateOf(ref: CellRef, key?: string | number): AnyEffect {
    return inlineEffect(() => Controls.stateOf(this.network.get(ref), key));
  }

  /** Finds every cell before it changes anything. */
  #relink(emitter: CellRef, subscribers: CellRef[], change: (from: RunningCell, to: RunningCell) => void): AnyEffect {
    return inlineEffect((caller) => {
      const from = resolveTarget(this.network, emitter, caller);
      for (const to of subscribers.map((ref) => this.network.get(ref))) change(from, to);
      noteWiring(this.network);
      return Effect.void;
    });
  }
}

function start(
  caller: Caller,
  network: Network,
  id: string,
  source: unknown,
  options: CellOptions<AnyTopics, unknown> | undefined,
): AnyEffect | Finished {
  return startCell(network, id, source, options, caller.context);
}

/** Stops a cell and waits for its end, unless the caller is the cell's own work, which would wait for itself. */
function stop(caller: Caller, network: Network, ref: CellRef): AnyEffect {
  const cell = resolveTarget(network, ref, caller);
  const fromInside = (cell.invocation ?? cell.executor) !== undefined && invocationOf(caller.context)?.cell === cell;
  const stopping = cell.isTerminating ? undefined : stopCell(cell);
  if (stopping === undefined) return Effect.void;
  const unheard = Effect.sync(() => void stopping.addObserver((exit) => logStopFailure(cell, exit)));
  return fromInside ? unheard : Effect.onInterrupt(Fiber.join(stopping), () => unheard);
}

/**
 * Starts an environment, which ends with the scope.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import * as Effect from "effect/Effect";
 * import { type Ask, type Behavior, Cells } from "@tidewell/core/cells";
 *
 * function adder(): Behavior<{ add: number; "sum?": Ask<void, number> }> {
 *   let sum = 0;
 *   return { process: (event) => event.topic === "add" ? sum += event.payload : event.respond(sum) };
 * }
 *
 * await Effect.runPromise(Effect.scoped(Effect.gen(function* () {
 *   const env = yield* Cells.environment({ id: "sums" });
 *   const cell = yield* env.startCell("adder", adder);
 *   yield* env.emit(cell, "add", 2);
 *   assert.equal(yield* env.request(cell, "sum?"), 2);
 * })));
 * ```
 */
export function environment(options: EnvironmentOptions = {}): Effect.Effect<Environment, InvalidOption, Scope.Scope> {
  return Effect.gen(function* () {
    const services = yield* Effect.context<Scope.Scope>();
    const settings = yield* checked(() => networkSettings(options, tracesToDeno(services)));
    const environment = new RunningEnvironment(settings, services);
    // The first life has no cells yet, so nothing in it can fail.
    yield* Effect.orDie(environment.launch);
    return environment.typed;
  });
}

function networkSettings(options: EnvironmentOptions, tracesByDefault: boolean): NetworkSettings {
  knownOptions(options, ["id", "stopTimeout", "keepDeadLetters", "onDeadLetter", "trace"]);
  return {
    id: nameOption("id", options.id, crypto.randomUUID()),
    stopTimeout: millisOption("stopTimeout", options.stopTimeout, 5000),
    keepDeadLetters: countOption("keepDeadLetters", options.keepDeadLetters, 1000, 0),
    onDeadLetter: optionalFunction("onDeadLetter", options.onDeadLetter),
    trace: options.trace === undefined ? tracesByDefault : flagOption("trace", options.trace),
  };
}
