import { jetstream, jetstreamManager } from "@nats-io/jetstream";
import { type NatsConnection as Socket, PermissionViolationError } from "@nats-io/nats-core";
import { connect as dial } from "@nats-io/transport-node";
import { type Context, Effect, type Scope } from "../../loop/effect.ts";
import {
  checked,
  countOption,
  FailureLog,
  fork,
  type Incarnation,
  knownOptions,
  Lifecycle,
  printable,
  TaggedError,
} from "../../loop/internal.ts";
import type { InvalidOption } from "../../loop/mod.ts";
import type { BehaviorFactory, CellRef } from "../mod.ts";
import { Broker } from "./broker/broker.ts";
import { type ConnectSettings, connectSettings, type NatsOptions } from "./connect_options.ts";
import type { NatsConnection } from "./connection.ts";
import { Consumer, type ConsumerOptions } from "./queues/consumer.ts";
import { DeadLetterStream, type StoredDeadLetter } from "./broker/dead_letter_stream.ts";
import { NatsUnavailable } from "./errors.ts";
import { tokenOption } from "./formats/names.ts";
import { patchTransportFaults } from "./broker/transport_faults.ts";
import { type DurableBehavior, type PartitionedOptions, partitionSettings } from "./partitions/options.ts";
import { Partitioned } from "./partitions/partitioned.ts";
import { Publisher, type PublisherOptions } from "./queues/publisher.ts";
import { planRequester, planResponder } from "./requests.ts";
import type { ReplyOptions } from "./settings.ts";
import { behaviorOf } from "./binding/broker_binding.ts";

/** The implementation of `NatsConnection`. One life is one client, which does its own reconnecting. */
class RunningConnection extends Lifecycle<NatsUnavailable> implements NatsConnection {
  readonly #settings: ConnectSettings;
  readonly #broker: Broker;

  constructor(settings: ConnectSettings, services: Context.Context<Scope.Scope>) {
    super("nats", settings.name, services);
    this.#settings = settings;
    this.#broker = new Broker(settings.name, settings.replicas, settings.timeout);
  }

  protected run(life: Incarnation): Effect.Effect<void, NatsUnavailable> {
    return Effect.tryPromise({ try: () => this.#run(life), catch: (error) => new NatsUnavailable(this.name, error) });
  }

  get connected(): boolean {
    return this.#broker.online;
  }

  publisher<In, Out>(queue: string, options: PublisherOptions = {}): BehaviorFactory<In, Out> {
    return behaviorOf(this.#broker, Publisher.plan(this.#broker, queue, options));
  }

  consumer<In, Out>(queue: string, into: CellRef, options: ConsumerOptions = {}): BehaviorFactory<In, Out> {
    return behaviorOf(this.#broker, Consumer.plan(this.#broker, queue, into, options));
  }

  requester<In, Out>(service: string, options: ReplyOptions = {}): BehaviorFactory<In, Out> {
    return behaviorOf(this.#broker, planRequester(service, options));
  }

  responder<In, Out>(service: string, into: CellRef): BehaviorFactory<In, Out> {
    return behaviorOf(this.#broker, planResponder(service, into));
  }

  partitioned<In, Out, State, R>(
    name: string,
    behavior: (key: string) => DurableBehavior<In, Out, State, R>,
    options: PartitionedOptions<In>,
  ): BehaviorFactory<In, Out, R> {
    // The compiler has checked the topics at this call. From here on they are plain strings.
    const settings = partitionSettings(name, behavior, options as unknown as PartitionedOptions);
    return behaviorOf(this.#broker, (binding) => Partitioned.start(binding, settings));
  }

  deadLetters(name: string, options: { readonly limit?: number } = {}): Effect.Effect<StoredDeadLetter[]> {
    return this.#onDeadLetters(name, (stream) => {
      knownOptions(options, ["limit"]);
      return stream.oldest(countOption("limit", options.limit, 100));
    });
  }

  dropDeadLetters(name: string, through: number): Effect.Effect<void> {
    return this.#onDeadLetters(name, (stream) => stream.dropThrough(countOption("through", through)));
  }

  #onDeadLetters<A>(name: string, use: (stream: DeadLetterStream) => Promise<A>): Effect.Effect<A> {
    return Effect.tryPromise({
      try: async () => await use(new DeadLetterStream(this.#broker, tokenOption("name", name))),
      // The interface lists the errors of each call.
      catch: (error) => (error instanceof TaggedError ? error : new NatsUnavailable(this.name, error)) as never,
    });
  }

  async #run(life: Incarnation): Promise<void> {
    const { client, timeout } = this.#settings;
    patchTransportFaults();
    const socket = await dial({ ...client });
    try {
      const manager = await jetstreamManager(socket, { timeout, checkAPI: false });
      void this.#watch(socket, life);
      this.#broker.attach({ socket, js: jetstream(socket, { timeout, checkAPI: false }), manager });
      life.ready();
      const stopping = new Promise<void>((resolve) => life.onStop(resolve));
      const error = await Promise.race([stopping, socket.closed()]);
      if (!life.stopping) throw error ?? new Error("The client has closed");
      await this.#flush();
    } finally {
      this.#broker.detach();
      await socket.close();
    }
  }

  /** Lets the last answers and acknowledgements out, unless the broker does not take them in time. */
  #flush(): Promise<unknown> {
    const flush = Effect.tryPromise(() => this.#broker.flush());
    return Effect.runPromiseExit(Effect.timeout(flush, this.#settings.timeout));
  }

  async #watch(socket: Socket, life: Incarnation): Promise<void> {
    const log = new FailureLog(this.services);
    for await (const status of socket.status()) {
      if (life.status === "stopped" || socket.isClosed()) return;
      if (status.type === "disconnect") {
        this.#broker.wentOffline();
        log.warn(() => `"${this.name}" is reconnecting`, new Error(`The connection to ${status.server} is lost`));
      } else if (status.type === "reconnect") {
        this.#broker.wentOnline();
        fork(this.services, Effect.logInfo(printable(`"${this.name}" has reconnected to ${status.server}`)));
      } else if (status.type === "ping") {
        this.#broker.retryDenied();
      } else if (status.type === "error") {
        if (status.error instanceof PermissionViolationError) this.#broker.reportDenied(status.error);
        log.warn(() => `The broker of "${this.name}" reports an error`, status.error);
      }
    }
  }
}

/**
 * Connects to NATS, until the scope closes. A first connection that fails is an error; a later loss is repaired without
 * end. Connect before starting the environment, so that the cells stop first.
 *
 * ```ts
 * import * as Effect from "effect/Effect";
 * import { Cells } from "@tidewell/core/cells";
 * import { Nats } from "@tidewell/core/cells/nats";
 *
 * export const publish = (servers: string) =>
 *   Effect.scoped(Effect.gen(function* () {
 *     const nats = yield* Nats.connect({ servers });
 *     const env = yield* Cells.environment();
 *     const orders = yield* env.startCell("orders", nats.publisher("orders"));
 *     yield* env.emit(orders, "placed", { total: 12 });
 *   }));
 * ```
 */
export function connect(
  options: NatsOptions,
): Effect.Effect<NatsConnection, NatsUnavailable | InvalidOption, Scope.Scope> {
  return Effect.gen(function* () {
    const settings = yield* checked(() => connectSettings(options));
    return yield* new RunningConnection(settings, yield* Effect.context<Scope.Scope>()).launch;
  });
}
