import * as Queue from "effect/Queue";
import * as Stream from "effect/Stream";
import { type Cause, Effect, Exit, Scope } from "../../loop/effect.ts";
import { noteWiring } from "../lifecycle/executors.ts";
import { countOption, inlineEffect, knownOptions } from "../../loop/internal.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { CellOutput, ListenOptions } from "../api/environment.ts";
import { Inactive } from "../api/errors.ts";
import type { CellEvent } from "../api/event.ts";
import { type AnyBehavior, topicsOption } from "../api/settings.ts";
import { startCell } from "../lifecycle/starting.ts";
import { stopInBackground } from "../lifecycle/stopping.ts";

let readers = 0;

/**
 * Subscribes a reader to a cell. The reader is a temporary cell in front of a queue, so it has the backpressure, the
 * overflow policies and the place in a shutdown of any other subscriber. Its checks throw.
 */
export function listen(emitter: RunningCell, options: ListenOptions): Effect.Effect<CellOutput, unknown, Scope.Scope> {
  knownOptions(options, ["topics", "capacity", "overflow"]);
  const { network } = emitter;
  const topics = options.topics && topicsOption(options.topics);
  const capacity = countOption("capacity", options.capacity, 256);

  return Effect.uninterruptible(Effect.gen(function* () {
    const queue = yield* Queue.bounded<CellEvent, Cause.Done>(capacity);
    const scope = yield* Scope.fork(yield* Effect.scope);
    const behavior: AnyBehavior = {
      process: (event) => Queue.offerUnsafe(queue, event) || Effect.map(Queue.offer(queue, event), taken),
      terminate: () => {
        Queue.endUnsafe(queue);
        leave();
      },
    };
    const taken = (isTaken: boolean): void => {
      if (!isTaken) reader.abort(new Inactive("cell", reader.id));
    };
    readers++;
    const id = `${emitter.id}→reader ${readers}`;
    const settings = { capacity, overflow: options.overflow, temporary: true };
    const reader = yield* inlineEffect(() => startCell(network, id, behavior, settings, network.services));

    let unwatchEmitter: (() => void) | undefined;
    const stop = (): void => {
      if (reader.registered && !reader.isTerminating) stopInBackground(reader);
    };
    const leave = (): void => {
      unwatchEmitter?.();
      // A restart of the environment must not bring back a reader whose stream has ended.
      reader.onStopped(() => {
        if (reader.registered) network.forget(reader);
      });
    };
    // The fiber may have given way since the checks, and the emitter have ended.
    if (emitter.phase === "stopped") {
      stop();
    } else {
      emitter.subscriptions.add(reader, topics);
      noteWiring(network);
      unwatchEmitter = emitter.onStopped(() => {
        if (!network.closedError) stop();
      });
    }
    yield* Scope.addFinalizer(
      scope,
      Effect.andThen(Effect.andThen(Queue.end(queue), Queue.shutdown(queue)), Effect.sync(stop)),
    );

    const stream = Stream.ensuring(Stream.fromQueue(queue), Scope.close(scope, Exit.void));
    const iterable = Stream.toAsyncIterableWith(stream, network.services);
    return { stream, [Symbol.asyncIterator]: () => iterable[Symbol.asyncIterator]() };
  }));
}
