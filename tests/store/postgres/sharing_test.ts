// What only several sessions show.
import assert from "node:assert/strict";
import { postgres } from "@tidewell/core/store/postgres";
import { eventually } from "../../support/harness.ts";
import { freshPostgres } from "../../support/postgres.ts";
import { ownerOf } from "../suite.ts";
import { ALL, memberOf, test } from "./fixtures.ts";

const several = <A>(count: number, make: (index: number) => Promise<A>) =>
  Promise.all(Array.from({ length: count }, (_, index) => make(index)));

for (const pooled of [false, true]) {
  test(`sessions that start together make one schema, and take no queue twice (pooled: ${pooled})`, async () => {
    await using made = await freshPostgres({ pooled });
    const members = await several(8, () => memberOf(made.store));
    try {
      assert.equal(new Set(members.map(({ cell }) => cell)).size, 1);
      const grants = await Promise.all(members.map(({ session, queues }) => session.acquire(queues)));
      assert.deepEqual(grants.flat().map(({ queue }) => queue).sort((a, b) => a - b), members[0].queues);
      const statuses = await Promise.all(members.map((it) => it.status()));
      assert.deepEqual(statuses.map(({ rank }) => rank).sort(), [0, 1, 2, 3, 4, 5, 6, 7]);
      assert(statuses.every(({ members, free }) => members === 8 && free.length === 0));
    } finally {
      await Promise.all(members.map(({ session }) => session.close()));
    }
  });
}

test("a silent owner's queues are taken over, and what it then commits changes nothing", async () => {
  await using made = await freshPostgres({ lease: "1 minute" });
  await using silent = await ownerOf(postgres(made.url, { lease: 200 }));
  await silent.commit({ addEvents: [silent.event(1)] });
  await using next = await memberOf(made.store);
  await eventually(async () => (await next.status()).free.length === 16);
  const [grant] = await next.session.acquire([silent.queue]);
  assert.deepEqual(grant, { queue: silent.queue, epoch: 2, lastSeq: 1, abandoned: true, parked: 0 });
  const late = await silent.commit({ leases: [...silent.grants], removeEvents: [silent.event(1)] });
  assert.deepEqual([late, await silent.seqs()], [{ outcome: "fenced", queues: [silent.queue] }, [1]]);
  assert.deepEqual(await silent.session.acquire([silent.queue]), []);
  const { owned, members } = await silent.status();
  assert.deepEqual([owned.map(({ queue }) => queue), members], [silent.queues.slice(1), 2]);
});

test("a takeover waits for the commit that is under way, and sees its rows", async () => {
  await using made = await freshPostgres();
  await using slow = await ownerOf(postgres(made.url, { lease: 1 }));
  await using next = await memberOf(made.store);
  const waitsFor = (event: string) => made.connections(`wait_event = '${event}'`);
  await made.sql(`CREATE TABLE gate ();
    CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
      WHILE NOT EXISTS (SELECT FROM gate) LOOP PERFORM pg_sleep(0.1); END LOOP; RETURN NEW; END $$;
    CREATE TRIGGER hold BEFORE INSERT ON events FOR EACH ROW EXECUTE FUNCTION hold()`);
  const commit = slow.commit({ addEvents: [slow.event(7)] });
  await eventually(() => waitsFor("PgSleep"));
  const takeover = next.session.acquire([slow.queue]);
  await eventually(() => waitsFor("transactionid"));
  await made.sql("INSERT INTO gate DEFAULT VALUES");
  assert.deepEqual([(await commit).outcome, (await takeover)[0].lastSeq], ["committed", 7]);
});

test("a session is signalled when another joins, writes for it, releases or leaves", async () => {
  await using made = await freshPostgres();
  await using owner = await memberOf(made.store);
  const [queue] = owner.queues;
  await owner.session.acquire([queue]);
  await eventually(() => owner.session.hearsSignals);
  async function signalled<A>(act: () => Promise<A>) {
    const before = owner.signals;
    const result = await act();
    await eventually(() => owner.signals > before);
    return result;
  }
  await using other = await signalled(() => memberOf(made.store));
  await signalled(() => other.commit({ addTimers: [{ queue, due: 0, key: null, name: null, data: "a", size: 1 }] }));
  await signalled(() => other.commit({ replies: [{ to: owner.session.address, data: "yes" }] }));
  const { cells: [{ nextDue, usage }], replies } = await owner.session.poll();
  assert.deepEqual([nextDue, usage.events, replies], [0, 1, ["yes"]]);
  await signalled(async () => other.session.release(await other.session.acquire(other.queues.slice(0, 2))));
  await signalled(() => other.session.close());
  await signalled(() => made.cutConnections());
  await eventually(() => owner.session.hearsSignals);
  await using _ = await signalled(() => memberOf(made.store));
});

test("behind a pooler it does not listen, unless listenUrl leads past it", async () => {
  await using made = await freshPostgres({ pooled: true });
  await using pooled = await memberOf(made.store);
  await using direct = await memberOf(postgres(made.url, { listenUrl: made.directUrl }));
  await eventually(() => direct.session.hearsSignals);
  const before = direct.signals;
  await pooled.commit({ replies: [{ to: direct.session.address, data: "yes" }] });
  await eventually(() => direct.signals > before);
  assert.equal(pooled.session.hearsSignals, false);
});

test("sessions that claim the same ids at once get each one once, and the counters add up", async () => {
  await using made = await freshPostgres();
  const won = await several(4, async (index) => {
    await using member = await memberOf(made.store);
    const { cell, queues } = member;
    let count = 0;
    for (let round = 0; round < 40; round++) {
      const ids = index % 2 ? [`a${round}`, `b${round}`] : [`b${round}`, `a${round}`];
      const { outcome } = await member.commit({
        claimIds: ids.map((id) => ({ cell, id, expired: 0 })),
        addTimers: ids.map((data, at) => ({ queue: queues[at], due: 0, key: null, name: null, data, size: 3 })),
      });
      if (outcome === "committed") count++;
    }
    return count;
  });
  assert.equal(won.reduce((a, b) => a + b), 40);
  await using last = await memberOf(made.store);
  assert.deepEqual((await last.status()).usage, { events: 80, timers: 0, bytes: 240, deadLetters: 0 });
  assert.equal((await last.session.readDue(last.queues, 0, ALL)).timers.length, 80);
  const left = "SELECT (SELECT count(*) FROM usage), (SELECT count(*) FROM sessions), count(*)";
  assert.equal(await made.sql(`${left} FROM commits`), "1|1|0");
});

test("two schemas of one database share nothing", async () => {
  await using made = await freshPostgres();
  await using one = await ownerOf(made.store);
  await one.commit({ addEvents: [one.event(1)] });
  await using other = await ownerOf(postgres(made.url, { schema: "user" }));
  assert.deepEqual([other.grants.length, await other.seqs()], [16, []]);
});
