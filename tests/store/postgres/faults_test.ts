// A network and a server that fail.
import assert from "node:assert/strict";
import { postgres } from "@tidewell/core/store/postgres";
import { eventually } from "../../support/harness.ts";
import { freshPostgres, ownPostgres } from "../../support/postgres.ts";
import { startRelay } from "../../support/relay.ts";
import { event, workerOf } from "../worker.ts";
import { test } from "./fixtures.ts";

const UNAVAILABLE = { _tag: "StoreUnavailable" };

test("a commit or a poll whose answer is lost can be made again", async () => {
  await using made = await freshPostgres();
  await using relay = await startRelay(made);
  await using worker = await workerOf(postgres(relay.url));
  await worker.add(event("1"));
  const replies = [{ to: worker.session.address, data: "yes" }];
  const changes = worker.changes({ fetch: { rows: 1, bytes: 1 } }, [event("2")], replies);
  relay.at(".commit_", "lose the answer");
  await assert.rejects(worker.send(changes), UNAVAILABLE);
  assert.equal(await made.sql("SELECT count(*) FROM events"), "2");
  assert.deepEqual((await worker.send(changes)).claimed.map(({ data }) => data), ["1"]);
  relay.at(".poll_", "lose the answer");
  await assert.rejects(worker.poll(), UNAVAILABLE);
  assert.deepEqual([(await worker.poll()).replies.map(({ data }) => data), await worker.counts()], [["yes"], {
    queued: 2,
  }]);
});

for (const isClosed of [false, true]) {
  test(`a commit that arrives after its repeat changes nothing (session closed: ${isClosed})`, async () => {
    await using made = await freshPostgres();
    await using relay = await startRelay(made);
    await using worker = await workerOf(postgres(relay.url));
    const changes = worker.changes(undefined, [event("1")]);
    relay.at(".commit_", "hold back");
    await assert.rejects(worker.session.commit(changes), UNAVAILABLE);
    await worker.session.commit(changes);
    if (isClosed) await worker.session.close();
    await relay.deliverHeld();
    assert.equal(await made.sql("SELECT count(*) FROM events"), "1");
  });
}

test("a line that goes dead fails the call in time, and holds up no close", async () => {
  await using made = await freshPostgres();
  await using relay = await startRelay(made);
  await using patient = await workerOf(postgres(relay.url, { timeout: "1 hour" }), "patient");
  await using worker = await workerOf(postgres(relay.url, { timeout: "3 seconds" }));
  relay.at(".poll_", "hang");
  await assert.rejects(worker.poll(), { ...UNAVAILABLE, message: /has not answered within 3000 ms/ });
  assert.deepEqual(await worker.counts(), {});
  relay.at(".poll_", "hang");
  const hung = assert.rejects(patient.poll(), { message: /has been closed/ });
  await patient.session.close();
  await hung;
});

for (const pooled of [false, true]) {
  test(`what was confirmed outlives a crash, even with synchronous_commit off (pooled: ${pooled})`, async () => {
    await using made = await ownPostgres({ pooled, timeout: "3 seconds" });
    const { server } = made;
    Object.assign(server.settings, { synchronous_commit: "off", wal_writer_delay: "10s" });
    await server.crash();
    await server.resume();
    await using worker = await workerOf(postgres(made.url));
    for (let n = 1; n <= 5; n++) await worker.add(event(`${n}`));
    await server.crash();
    if (!pooled) await assert.rejects(worker.counts(), UNAVAILABLE);
    await server.resume();
    const changes = worker.changes({}, [event("6")]);
    await eventually(() => worker.session.commit(changes).catch((error) => assert.equal(error._tag, UNAVAILABLE._tag)));
    assert.equal(await worker.claim(), "1 2 3 4 5 6");
  });
}

test("once open, a refused login and a read-only server are waited out", async () => {
  await using made = await ownPostgres();
  const { server } = made;
  await server.sql("CREATE ROLE shop LOGIN PASSWORD 'secret'; CREATE SCHEMA tidewell AUTHORIZATION shop");
  await using worker = await workerOf(postgres(made.url.replace("app:", "shop:")));
  const changes = worker.changes({}, [event("1")]);
  const faults = [["NOLOGIN", "LOGIN", /not permitted to log in/], [
    "SET default_transaction_read_only = on",
    "RESET ALL",
    /read-only/,
  ]] as const;
  for (const [fault, mend, message] of faults) {
    await server.sql(`ALTER ROLE shop ${fault}`);
    await server.cutConnections();
    await eventually(async () => {
      const error = await worker.session.commit(changes).catch((error) => error);
      assert.equal(error._tag, UNAVAILABLE._tag);
      return message.test(error.message);
    });
    await server.sql(`ALTER ROLE shop ${mend}`);
  }
  await worker.session.commit(changes);
  assert.equal(await worker.claim(), "1");
});
