// A network and a server that fail.
import assert from "node:assert/strict";
import { postgres } from "@tidewell/core/store/postgres";
import { eventually } from "../../support/harness.ts";
import { freshPostgres, ownPostgres } from "../../support/postgres.ts";
import { startRelay } from "../../support/relay.ts";
import { ownerOf } from "../suite.ts";
import { ALL, memberOf, test } from "./fixtures.ts";

const UNAVAILABLE = { _tag: "StoreUnavailable" };

test("a commit or a poll whose answer is lost can be made again", async () => {
  await using made = await freshPostgres();
  await using relay = await startRelay(made);
  await using owner = await ownerOf(postgres(relay.url));
  const { session } = owner;
  const changes = owner.changes({ addTimers: [owner.timer(0, "a")], replies: [{ to: session.address, data: "yes" }] });
  relay.at(".commit_", "lose the answer");
  await assert.rejects(session.commit(changes), UNAVAILABLE);
  assert.equal(await made.sql("SELECT count(*) FROM timers"), "1");
  assert.equal((await session.commit(changes)).outcome, "committed");
  relay.at(".poll_", "lose the answer");
  await assert.rejects(session.poll(), UNAVAILABLE);
  const { cells, replies } = await session.poll();
  assert.deepEqual([cells[0].usage.events, replies], [1, ["yes"]]);
});

for (const isClosed of [false, true]) {
  test(`a commit that arrives after its repeat changes nothing (session closed: ${isClosed})`, async () => {
    await using made = await freshPostgres();
    await using relay = await startRelay(made);
    await using owner = await ownerOf(postgres(relay.url));
    const changes = owner.changes({ leases: [], addTimers: [owner.timer(0, "a")] });
    relay.at(".commit_", "hold back");
    await assert.rejects(owner.session.commit(changes), UNAVAILABLE);
    await owner.session.commit(changes);
    if (isClosed) await owner.session.close();
    await relay.deliverHeld();
    assert.equal(await made.sql("SELECT count(*) FROM timers"), "1");
  });
}

test("the queues of a cell are free after a leave that got lost", async () => {
  await using made = await freshPostgres();
  await using relay = await startRelay(made);
  await using owner = await ownerOf(postgres(relay.url));
  await using other = await memberOf(made.store);
  relay.at(".leave_", "hold back");
  await assert.rejects(owner.session.leave(owner.cell), UNAVAILABLE);
  await owner.session.poll();
  assert.deepEqual((await other.status()).free, owner.queues);
});

test("a line that goes dead fails the call in time, and holds up no close", async () => {
  await using made = await freshPostgres();
  await using relay = await startRelay(made);
  await using patient = await ownerOf(postgres(relay.url, { timeout: "1 hour" }), "patient");
  await using owner = await ownerOf(postgres(relay.url, { timeout: "3 seconds" }));
  relay.at(".poll_", "hang");
  await assert.rejects(owner.session.poll(), { ...UNAVAILABLE, message: /has not answered within 3000 ms/ });
  assert.equal((await owner.status()).owned.length, 16);
  relay.at(".poll_", "hang");
  const hung = assert.rejects(patient.session.poll(), { message: /has been closed/ });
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
    await using owner = await ownerOf(postgres(made.url));
    for (let seq = 1; seq <= 5; seq++) await owner.commit({ addEvents: [owner.event(seq)] });
    await server.crash();
    if (!pooled) await assert.rejects(owner.seqs(), UNAVAILABLE);
    await server.resume();
    const changes = owner.changes({ addEvents: [owner.event(6)] });
    await eventually(() => owner.session.commit(changes).catch((error) => assert.equal(error._tag, UNAVAILABLE._tag)));
    assert.deepEqual(await owner.seqs(), [1, 2, 3, 4, 5, 6]);
  });
}

test("once open, a refused login and a read-only server are waited out", async () => {
  await using made = await ownPostgres();
  const { server } = made;
  await server.sql("CREATE ROLE shop LOGIN PASSWORD 'secret'; CREATE SCHEMA tidewell AUTHORIZATION shop");
  await using owner = await ownerOf(postgres(made.url.replace("app:", "shop:")));
  const changes = owner.changes({ addEvents: [owner.event(1)] });
  const faults = [["NOLOGIN", "LOGIN", /not permitted to log in/], [
    "SET default_transaction_read_only = on",
    "RESET ALL",
    /read-only/,
  ]] as const;
  for (const [fault, mend, message] of faults) {
    await server.sql(`ALTER ROLE shop ${fault}`);
    await server.cutConnections();
    await eventually(async () => {
      const error = await owner.session.commit(changes).catch((error) => error);
      assert.equal(error._tag, UNAVAILABLE._tag);
      return message.test(error.message);
    });
    await server.sql(`ALTER ROLE shop ${mend}`);
  }
  await owner.session.commit(changes);
  assert.deepEqual(await owner.seqs(), [1]);
});

test("a dead letter's reason may hold any text", async () => {
  await using made = await freshPostgres();
  await using owner = await ownerOf(made.store);
  await owner.commit({ addDead: [{ ...owner.dead("a"), reason: "a\0b\ud800" }] });
  assert.equal((await owner.session.readDead(owner.cell, 0, ALL))[0].reason, "a\ufffdb\ufffd");
});
