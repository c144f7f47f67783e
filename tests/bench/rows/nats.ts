// The bridge against the bare client, both ways. Each side has the same stream, bytes, window and acknowledgements.
import assert from "node:assert/strict";
import { jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import * as Effect from "effect/Effect";
import { Cells, open } from "@tidewell/core";
import { Nats } from "@tidewell/core/cells/nats";
import { hasServer, NO_SERVER, Server } from "../../cells/nats/server.ts";
import { compare, timed } from "../compare.ts";

if (!hasServer) {
  console.log(`\nThe NATS bridge is skipped: ${NO_SERVER}.`);
  Deno.exit();
}

const [STREAM, SUBJECT] = ["tidewell_queue_bench", "tidewell.queue.bench"];
const order = (n: number) => ({ n, customer: "ada", total: 12.5, items: ["tea", "milk"] });

await using server = await Server.start();
await using socket = await connect({ servers: server.url, noAsyncTraces: true });
await using app = await open(Effect.all([Nats.connect({ servers: server.url }), Cells.environment()]));
const [nats, env] = app.value;
const manager = await jetstreamManager(socket);
const js = manager.jetstream();
const out = await app.run(env.startCell("out", nats.publisher("bench")));
const held = async () => (await manager.streams.info(STREAM)).state.messages;

function publishOurs(size: number): Promise<void> {
  const events = Array.from({ length: size }, (_, n) => n).values().map((n) => ({
    topic: "placed",
    payload: order(n),
  }));
  return app.run(Effect.andThen(env.emitAll(out, events), env.drain));
}

/** Keeps 256 publishes open, each with an id against duplicates, and waits for every confirmation. */
async function publishBare(size: number): Promise<void> {
  const sender = crypto.randomUUID();
  let next = 0;
  await Promise.all(Array.from({ length: 256 }, async () => {
    while (next < size) {
      const id = `${sender}.${next}`;
      await js.publish(SUBJECT, JSON.stringify({ v: 1, topic: "placed", id, payload: order(next++) }), { msgID: id });
    }
  }));
}

const publishing = (publish: (size: number) => Promise<void>) => async (size: number) => {
  const took = await timed(() => publish(size));
  assert.equal(await held(), size);
  await manager.streams.purge(STREAM);
  return took;
};

/** A consumer calls `take` for each payload, and gives the function that stops it. */
type Consume = (take: (payload: { n: number }) => void) => Promise<() => Promise<unknown>>;

const consumeOurs: Consume = async (take) => {
  const work = await app.run(env.startCell("work", { process: (event) => take(event.payload) }));
  const feed = await app.run(env.startCell("in", nats.consumer("bench", work)));
  return () => app.run(Effect.andThen(env.stopCell(feed), env.stopCell(work)));
};

const consumeBare: Consume = async (take) => {
  const messages = await (await js.consumers.get(STREAM, "cells")).consume({
    max_messages: 512,
    callback(message) {
      take(message.json<{ payload: { n: number } }>().payload);
      message.ack();
    },
  });
  return () => messages.close().then(() => socket.flush());
};

/** The clock stops when the broker has taken every acknowledgement. */
const consuming = (consume: Consume) => async (size: number) => {
  await publishBare(size);
  const all = Promise.withResolvers<void>();
  let [count, sum] = [0, 0];
  const began = performance.now();
  const stop = await consume(({ n }) => {
    sum += n;
    if (++count === size) all.resolve();
  });
  await all.promise;
  while (await held() > 0);
  const took = performance.now() - began;
  await stop();
  assert.deepEqual([count, sum], [size, size * (size - 1) / 2]);
  return took;
};

await compare({
  name: "Publish to a queue, each event confirmed",
  size: 20_000,
  sides: [
    { name: "nats.publisher", run: publishing(publishOurs) },
    { name: "the bare JetStream client", run: publishing(publishBare), target: 0.8 },
  ],
});

// This makes the durable consumer, which both sides then use.
await (await consumeOurs(() => {}))();

await compare({
  name: "Consume a queue, each event acknowledged",
  size: 20_000,
  sides: [
    { name: "nats.consumer", run: consuming(consumeOurs) },
    { name: "the bare JetStream client", run: consuming(consumeBare), target: 0.8 },
  ],
});
