import assert from "node:assert/strict";
import { postgres } from "@tidewell/core/store/postgres";
import { eventually } from "../../support/harness.ts";
import { Postgres } from "../../support/postgres.ts";
import { sized } from "../../support/size.ts";
import { event, NOW, workerOf } from "../worker.ts";
import { test } from "./fixtures.ts";

const BACKLOG = sized(3000, 20_000);
const FEW = { rows: 5, bytes: 1e6 };

for (const statistics of ["none", "of empty tables", "of full tables"]) {
  test(`no call reads through a backlog, with statistics ${statistics}`, async () => {
    await using server = await Postgres.start({ autovacuum: "off" });
    await using worker = await workerOf(postgres(server.url, { connections: 1, timeout: "2 minutes" }));
    const { session, cell, commit } = worker;

    /** Makes every call once, on a few rows. */
    async function useEverything(round: number) {
      const added = ["hot1", "hot2", "a1", "b1", "c1", "4"].map((name) => event(name, { id: `${name} ${round}` }));
      const states = [{ key: `new ${round}`, expected: 0, revision: 1, data: "", parts: { from: 0, texts: ["a"] } }];
      const addOutbox = [{ recipient: "x", data: "a" }];
      const { first } = await commit({ states, addOutbox }, [...added, event("d1", { name: "name", due: NOW + 1 })]);
      await worker.send(worker.changes(undefined, [event("5")]));
      worker.now++;
      const { unkeyed } = await commit();
      const { claimed } = await commit({ fetch: FEW, keys: unkeyed.map(({ serial }) => ({ serial, key: "hot" })) });
      const [done, retried, dead, alsoDead, ...released] = claimed.map(({ serial }) => serial);
      await commit({
        done: [done],
        setbacks: [
          { serial: retried, state: "retrying", failures: 1, due: NOW },
          ...[dead, alsoDead].map((serial) => ({ serial, state: "dead", failures: 1, error: "no", id: "x" } as const)),
        ],
        release: released,
        cancel: [{ key: "d", name: "name" }, { key: null, name: "name" }],
        states: [{ ...states[0], expected: 1, revision: 2 }],
        removeOutbox: [first + added.length + 1],
        fetch: FEW,
      }, [event("hot3"), event("e1", { mayBypass: true })]);
      await commit({ reclaim: [{ serial: retried, starts: 0, failures: 1 }] });
      await session.readStates(cell, [{ key: states[0].key, revision: 0 }], 1e6);
      await worker.stateOf("4 1");
      await session.listDead(cell, 0, FEW);
      await session.removeDead(cell, { ids: [`a1 ${round}`], upTo: null, limit: 5 }, null);
      await session.removeDead(cell, { ids: null, upTo: null, limit: 1 }, NOW);
      await worker.poll();
    }

    if (statistics === "of empty tables") await server.sql("VACUUM ANALYZE");
    await useEverything(1);
    await server.sql(`SET search_path = tidewell;
      INSERT INTO events (serial, place, turn, cell, keyed_by, state, key, id, is_claimed, name, size, time, due, ended, data)
        SELECT n, n, n, id, 1, state, CASE WHEN state = 'blocked' THEN 'hot' ELSE n::text END, n, true,
          CASE WHEN state = 'scheduled' THEN 'name' END, 10, 0, 9e12, 9e12, ''
        FROM cells, generate_series(100, 100 + 6 * ${BACKLOG}) n,
          LATERAL (SELECT ('{waiting,blocked,scheduled,retrying,done,dead}'::text[])[1 + n % 6]) it (state);
      UPDATE cells SET last = ${6 * BACKLOG + 100};
      INSERT INTO states SELECT 1, id, n, '' FROM cells, generate_series(1, ${BACKLOG}) n;
      INSERT INTO state_parts SELECT id, 0, n, '' FROM cells, generate_series(1, ${BACKLOG}) n;
      INSERT INTO outbox SELECT -n, 1, id, 'x', '' FROM cells, generate_series(1, ${BACKLOG}) n`);
    if (statistics === "of full tables") await server.sql("ANALYZE");
    await useEverything(2);

    // A connection reports its counts when it ends. To close would give back the whole outbox.
    await server.cutConnections();
    await eventually(async () => await server.sql("SELECT sum(idx_scan) > 100 FROM pg_stat_user_indexes") === "t");
    const heavy = await server.sql(`SELECT relname, seq_tup_read FROM pg_stat_user_tables WHERE seq_tup_read > 1000
      UNION ALL SELECT indexrelname, idx_tup_read FROM pg_stat_user_indexes WHERE idx_tup_read > 1000`);
    assert.equal(heavy, "");
  });
}
