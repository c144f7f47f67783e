import { Cause, Context, Effect, Scope } from "../../../loop/effect.ts";
import { type Failure, fork } from "../../../loop/internal.ts";
import { Envelope } from "../../internal.ts";
import { WorkerCrashed, WorkerTimedOut } from "../errors.ts";
import type { Batch, Order, Setup } from "../messages.ts";
import { packAnyhow, unpack } from "../packing.ts";
import { Guest } from "./guest.ts";
import { Outbox } from "./outbox.ts";
import { Receipt } from "./receipt.ts";
import { telemetry } from "./telemetry.ts";

/** The global object of a worker, as far as it is used here. */
export interface WorkerScope {
  readonly name: string;
  close(): void;
  postMessage(batch: Batch): void;
  addEventListener(type: "message" | "messageerror", listener: (event: MessageEvent) => void): void;
  addEventListener(type: "error", listener: (event: ErrorEvent) => void): void;
  addEventListener(type: "unhandledrejection", listener: (event: PromiseRejectionEvent) => void): void;
  addEventListener(type: "unload", listener: () => void): void;
}

/** The worker's side of the line: it carries out the cell's orders, and reports the worker's end, however that comes. */
export class Host {
  readonly #outbox: Outbox;
  readonly #close: () => void;
  /** Holds what the module's factory acquires. */
  readonly #resources = Scope.makeUnsafe();
  #guest!: Guest;
  #services: Context.Context<never> = Context.empty();
  #subscribers: ReadonlyArray<string> = [];
  #events = 0;
  #isReady = false;
  #hasEnded = false;

  constructor(readonly scope: WorkerScope) {
    this.#outbox = new Outbox(scope.postMessage.bind(scope), () => this.#guest.pause());
    this.#close = scope.close.bind(scope);
  }

  listen(): void {
    const { scope } = this;
    const crash = (uncaught?: { cause: unknown }): void => {
      this.#end({ error: new WorkerCrashed(this.#guest.setup.cell, uncaught) });
    };
    scope.addEventListener("message", ({ data }) => {
      for (const order of data) if (!this.#hasEnded) this.#obey(order);
      this.#guest.cell?.dispatcher.runQueued();
    });
    scope.addEventListener("messageerror", ({ data }) => crash({ cause: data }));
    // Left to Deno, an error would overtake the reports before it, and arrive as a mere string.
    scope.addEventListener("error", (event) => {
      event.preventDefault();
      crash({ cause: event.error });
    });
    scope.addEventListener("unhandledrejection", (event) => {
      event.preventDefault();
      crash({ cause: event.reason });
    });
    // A parent is told nothing of a worker that leaves. `Deno.exit` at least fires this event; `close` does not.
    scope.addEventListener("unload", () => crash());
    scope.close = () => crash();
  }

  #obey(order: Order): void {
    const guest = this.#guest;
    switch (order[0]) {
      case "event": {
        const [, topic, payload, isRequest = false, details] = order;
        this.#events++;
        const receipt = new Receipt(guest, this.#events, topic, isRequest, details);
        const event = new Envelope(topic, unpack(payload), undefined, receipt);
        return guest.accept(details?.key === undefined ? event : event.with({ key: details.key }), receipt);
      }
      case "abort":
        this.#outbox.add(["aborted"], false);
        return guest.abort(order[1], unpack(order[2]));
      case "subscribers":
        this.#subscribers = Object.freeze(order[1]);
        if (guest !== undefined) guest.subscribers = this.#subscribers;
        return;
      case "start":
        return this.#start(order[1]);
      case "grant":
        this.#outbox.grant(order[1]);
        if (!this.#outbox.isSpent && this.#isReady) guest.cell!.resume();
        return;
      case "recover":
        return guest.resume(true);
      case "fire":
        return guest.fireTimer();
      case "overdue": {
        this.#outbox.flush();
        if (this.#outbox.progress !== order[1]) return;
        const { cell, timeout, startTimeout } = guest.setup;
        const late = this.#isReady ? ["progress", timeout] as const : ["start", startTimeout] as const;
        return this.#end({ error: new WorkerTimedOut(cell, late[0], late[1]) });
      }
      case "stop":
        return this.#run(Scope.use(guest.stop(order[1]), this.#resources), () => this.#end());
    }
  }

  #start(setup: Setup): void {
    const guest = new Guest(setup, this.#outbox, (error) => this.#end({ error }));
    this.#guest = guest;
    guest.subscribers = this.#subscribers;
    this.#services = Context.add(telemetry(this.#outbox, setup), Scope.Scope, this.#resources);
    this.#run(guest.start, (defaults) => {
      this.#isReady = true;
      this.#outbox.add(["ready", defaults]);
      if (this.#outbox.isSpent) guest.pause();
    });
  }

  /** Runs a step whose failure ends the worker. */
  #run<A>(step: Effect.Effect<A, unknown, Scope.Scope>, onSuccess: (value: A) => void): void {
    const onFailure = (cause: Cause.Cause<unknown>): void => this.#end({ error: Cause.squash(cause) });
    fork(this.#services, Effect.matchCause(step, { onSuccess, onFailure }));
  }

  #end(failure?: Failure): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    this.#outbox.seal(failure ? ["ended", packAnyhow(failure.error)] : ["ended"]);
    // The code on the stack runs on after a close, and must not begin events that will go to the replacement.
    this.#guest.mark.close();
    this.#guest.pause();
    this.#close();
  }
}
