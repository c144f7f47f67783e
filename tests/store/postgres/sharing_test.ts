// What only several connections to one server show.
import assert from "node:assert/strict";
import { postgres } from "@tidewell/core/store/postgres";
import { eventually } from "../../support/harness.ts";
import { freshPostgres } from "../../support/postgres.ts";
import { event, events, workerOf } from "../worker.ts";
import { test } from "./fixtures.ts";

for (const pooled of [false, true]) {
  test(`sessions that start together make one schema, and claim no event twice (pooled: ${pooled})`, async () => {
    await using made = await freshPostgres({ pooled });
    await using stack = new AsyncDisposableStack();
    const workers = await Promise.all(Array.from({ length: 8 }, async () => stack.use(await workerOf(made.store))));
    const names = Array.from({ length: 80 }, (_, n) => `${100 + n}`);
    assert.equal((await workers[0].add(...events(names.join(" ")))).status.workers, 8);
    const claims = await Promise.all(workers.map((worker) => worker.claim(10)));
    assert.equal(claims.sort().join(" "), names.join(" "));
  });
}

test("a session whose commit is under way is not evicted", async () => {
  await using made = await freshPostgres();
  await using next = await workerOf(postgres(made.url, { lease: 1 }));
  await using slow = await workerOf(postgres(made.url, { lease: 1 }));
  await made.sql(`CREATE TABLE gate ();
    CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
      WHILE NOT EXISTS (SELECT FROM gate) LOOP PERFORM pg_sleep(0.1); END LOOP; RETURN NEW; END $$;
    CREATE TRIGGER hold BEFORE INSERT ON events FOR EACH ROW EXECUTE FUNCTION hold()`);
  const commit = slow.add(event("1"));
  await eventually(() => made.connections("wait_event = 'PgSleep'"));
  await next.poll();
  await made.sql("INSERT INTO gate DEFAULT VALUES");
  assert.deepEqual([(await commit).status.workers, await next.claim()], [2, "1"]);
});

test("a session is signalled when another joins, adds, replies or leaves", async () => {
  await using made = await freshPostgres();
  await using worker = await workerOf(made.store);
  await eventually(() => worker.session.hearsSignals);
  async function signalled<A>(act: () => Promise<A>) {
    await worker.claim();
    const before = worker.signals;
    const result = await act();
    await eventually(() => worker.signals > before);
    return result;
  }
  await using other = await signalled(() => workerOf(made.store));
  await signalled(() => other.add(event("1")));
  await signalled(() => other.send(other.changes({}, [], [{ to: worker.session.address, data: "yes" }])));
  await signalled(() => other.session.close());
  await signalled(() => made.cutConnections());
  await eventually(() => worker.session.hearsSignals);
  await using _ = await signalled(() => workerOf(made.store));
});

test("behind a pooler it does not listen, unless listenUrl leads past it", async () => {
  await using made = await freshPostgres({ pooled: true });
  await using pooled = await workerOf(made.store);
  await using direct = await workerOf(postgres(made.url, { listenUrl: made.directUrl }));
  await eventually(() => direct.session.hearsSignals);
  const before = direct.signals;
  await pooled.send(pooled.changes({}, [], [{ to: direct.session.address, data: "yes" }]));
  await eventually(() => direct.signals > before);
  assert.equal(pooled.session.hearsSignals, false);
});

test("two schemas of one database share nothing, also if one has the other's old name", async () => {
  await using made = await freshPostgres();
  {
    await using first = await workerOf(made.store);
    await first.add(event("1"));
  }
  await made.sql(`ALTER SCHEMA ${made.schema} RENAME TO ${made.schema}_old`);
  await using renamed = await workerOf(postgres(made.url, { schema: `${made.schema}_old` }));
  await using again = await workerOf(made.store);
  await again.add(event("2"));
  assert.deepEqual([await renamed.claim(), await again.claim()], ["1", "2"]);
});
