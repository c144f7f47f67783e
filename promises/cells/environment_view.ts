import type { Scope } from "../../loop/effect.ts";
import type * as Core from "../../cells/mod.ts";
import { call, close, start, wait, withoutSignal } from "../base/call.ts";
import type { WaitOptions } from "../base/plain.ts";
import { coreOf, forward } from "../base/view.ts";
import { lifecycleOf, ObservableView } from "../loop/observable.ts";
import { coreSource } from "./adapter.ts";
import { coreCallbacks } from "./callbacks.ts";
import type { CellOutput } from "./environment.ts";
import { coreEmitOptions, coreEvent, type DeadLetter, eventOf, letterOf } from "./event.ts";

/** The view of an environment. The interface checks topics and options, and the core checks them again when it runs. */
export class EnvironmentView extends ObservableView<Core.Environment> {
  get deadLetters(): DeadLetter[] {
    return coreOf(this).deadLetters.map(letterOf);
  }

  startCell(id: string, source: unknown, options?: WaitOptions & Core.CellOptions): Promise<Core.Cell> {
    const env = coreOf(this);
    const starting = env.startCell(id, coreSource(source), coreCallbacks(withoutSignal(options)));
    // The cell outlives its caller, so it gets the environment's services.
    return call(starting, options?.signal, lifecycleOf(env).services);
  }

  connect(id: string, options: WaitOptions & Core.ConnectOptions): Promise<Core.Cell> {
    const env = coreOf(this);
    return call(env.connect(id, withoutSignal(options)!), options?.signal, lifecycleOf(env).services);
  }

  stopCell(cell: string, options?: WaitOptions): Promise<void> {
    return wait(coreOf(this).stopCell(cell), options);
  }

  listen(cell: string, options?: WaitOptions & Core.ListenOptions): Promise<CellOutput> {
    const signal = options?.signal;
    const listening = coreOf(this).listen(cell, withoutSignal(options));
    return start(listening, (output, scope) => outputOf(output, scope, signal), signal);
  }

  emit(cell: string, topic: string, payload?: unknown, options?: WaitOptions): Promise<void> {
    return call(coreOf(this).emit(cell, topic, payload, coreEmitOptions(withoutSignal(options))), options?.signal);
  }

  emitEvent(cell: string, event: unknown, options?: WaitOptions): Promise<void> {
    return wait(coreOf(this).emitEvent(cell, coreEvent(event)), options);
  }

  emitAll(cell: string, events: unknown, options?: WaitOptions): Promise<void> {
    return wait(coreOf(this).emitAll(cell, coreEvents(events)), options);
  }

  request(cell: string, topic: string, payload?: unknown, options?: WaitOptions): Promise<unknown> {
    return call(coreOf(this).request(cell, topic, payload, coreEmitOptions(withoutSignal(options))), options?.signal);
  }

  async listDeadLetters(cell: string, page?: WaitOptions & Core.DeadLetterPage): Promise<DeadLetter[]> {
    return (await call(coreOf(this).listDeadLetters(cell, withoutSignal(page)), page?.signal)).map(letterOf);
  }

  redrive(cell: string, filter?: WaitOptions & Core.DeadLetterFilter): Promise<number> {
    return call(coreOf(this).redrive(cell, withoutSignal(filter)), filter?.signal);
  }

  dropDeadLetters(cell: string, filter?: WaitOptions & Core.DeadLetterFilter): Promise<number> {
    return call(coreOf(this).dropDeadLetters(cell, withoutSignal(filter)), filter?.signal);
  }

  fateOf(cell: string, id: string, options?: WaitOptions): Promise<Core.Fate | undefined> {
    return wait(coreOf(this).fateOf(cell, id), options);
  }

  getEvent(cell: string, id: string, options?: WaitOptions): Promise<unknown> {
    return wait(coreOf(this).getEvent(cell, id), options);
  }

  listEvents(cell: string, page?: WaitOptions & Core.EventPage): Promise<unknown> {
    return call(coreOf(this).listEvents(cell, withoutSignal(page)), page?.signal);
  }

  resultOf(cell: string, id: string, options?: WaitOptions): Promise<unknown> {
    return wait(coreOf(this).resultOf(cell, id), options);
  }

  notify(
    cell: string,
    id: string,
    name: string,
    payload?: unknown,
    options?: WaitOptions & Core.NotifyOptions,
  ): Promise<boolean> {
    return call(coreOf(this).notify(cell, id, name, payload, withoutSignal(options)), options?.signal);
  }

  cancel(cell: string, selection: WaitOptions & Core.EventSelection): Promise<number> {
    return call(coreOf(this).cancel(cell, withoutSignal(selection)!), selection?.signal);
  }

  runNow(cell: string, selection: WaitOptions & Core.EventSelection): Promise<number> {
    return call(coreOf(this).runNow(cell, withoutSignal(selection)!), selection?.signal);
  }

  pause(cell: string, options?: WaitOptions): Promise<void> {
    return wait(coreOf(this).pause(cell), options);
  }

  resume(cell: string, options?: WaitOptions): Promise<void> {
    return wait(coreOf(this).resume(cell), options);
  }

  stateOf(cell: string, key?: string, options?: WaitOptions): Promise<unknown> {
    return wait(coreOf(this).stateOf(cell, key), options);
  }

  purge(cell: string, selection: WaitOptions & { readonly key: string }): Promise<number> {
    return call(coreOf(this).purge(cell, withoutSignal(selection)!), selection?.signal);
  }
}

forward(EnvironmentView, [
  "id",
  "snapshot",
  "drain",
  "hasCell",
  "redirect",
  "subscribe",
  "subscribeTopics",
  "unsubscribe",
  "subscribers",
  "watch",
]);

/** The core's form of each event. What is not iterable is left for the core to refuse. */
export function coreEvents(events: unknown): Iterable<Core.EventInput> | AsyncIterable<Core.EventInput> {
  // Each cast follows the test that shows it to be true, or hands a bad value on.
  if (typeof events !== "object" || events === null) return events as never;
  if (Symbol.iterator in events) return eachOf(events as Iterable<unknown>);
  return Symbol.asyncIterator in events ? mapped(events as AsyncIterable<unknown>, coreEvent) : events as never;
}

function* eachOf(events: Iterable<unknown>): Iterable<Core.EventInput> {
  for (const event of events) yield coreEvent(event);
}

/** Unlike a generator, it passes `return` on while a `next` is still waiting. */
function mapped<A, B>(source: AsyncIterable<A>, map: (item: A) => B): AsyncIterable<B> {
  return {
    [Symbol.asyncIterator]() {
      const iterator = source[Symbol.asyncIterator]();
      return {
        async next() {
          const item = await iterator.next();
          return item.done ? item : { value: map(item.value) };
        },
        async return() {
          await iterator.return?.();
          return { done: true, value: undefined };
        },
      };
    },
  };
}

function outputOf(output: Core.CellOutput, scope: Scope.Closeable, signal: AbortSignal | undefined): CellOutput {
  const end = (): Promise<void> => {
    signal?.removeEventListener("abort", end);
    return close(scope);
  };
  signal?.addEventListener("abort", end);
  if (signal?.aborted) end();
  return { ...mapped(output, eventOf), [Symbol.asyncDispose]: end };
}
