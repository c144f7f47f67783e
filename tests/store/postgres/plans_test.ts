import assert from "node:assert/strict";
import { postgres } from "@tidewell/core/store/postgres";
import { LIST_START, STATES } from "../../../store/internal.ts";
import { eventually } from "../../support/harness.ts";
import { Postgres } from "../../support/postgres.ts";
import { sized } from "../../support/size.ts";
import { event, NOW, workerOf } from "../worker.ts";
import { test } from "./fixtures.ts";

const BACKLOG = sized(3000, 20_000);
const FEW = { rows: 5, bytes: 1e6 };

/** A backlog in every table, for the cells that a query gives. */
const fill = (cells: string) =>
  `SET search_path = tidewell;
  CREATE TEMP VIEW numbers AS SELECT id, n FROM (${cells}) cells (id), generate_series(100, 100 + ${BACKLOG}) n;
  INSERT INTO events (serial, place, turn, cell, keyed_by, state, key, id, is_claimed, name, size, time, due, ended, data)
    SELECT 6 * n + kind, 6 * n + kind, n, id, 1, state, CASE WHEN state = 'blocked' THEN 'hot' ELSE state || n END, state || n, true,
      CASE WHEN state = 'scheduled' THEN 'name' END, 10, 0, 9e12, 9e12, ''
    FROM numbers, unnest('{waiting,blocked,scheduled,retrying,done,dead}'::text[]) WITH ORDINALITY it (state, kind);
  INSERT INTO states SELECT 1, id, n, '' FROM numbers;
  INSERT INTO state_parts SELECT id, 0, n, '' FROM numbers;
  INSERT INTO outbox SELECT -n, -1, id, 'x', '' FROM numbers;
  INSERT INTO history SELECT -n, 0, id, -1, n, '' FROM numbers;
  INSERT INTO permits SELECT -n, 1, 9e12, id, 1, false, n FROM numbers;
  INSERT INTO records SELECT n, n, id, n, '', '' FROM numbers;`;

/** Where the planner takes a table for empty, it picks the shallowest index that it can use. */
const emptied = (shallow: string) =>
  `${fill("VALUES (0)")}
  ${["events", "outbox", "history", "permits", "records"].map((table) => `DELETE FROM ${table};`).join("")}
  DO $$ DECLARE it regclass; BEGIN
    FOR it IN SELECT indexrelid FROM pg_index JOIN pg_stat_user_indexes USING (indexrelid) WHERE ${shallow} LOOP
      EXECUTE 'REINDEX INDEX ' || it;
    END LOOP;
  END $$`;

/** What happens to the tables before the plans are made. */
const HISTORIES: Record<string, string[]> = {
  "none": [],
  "of empty tables": ["VACUUM ANALYZE"],
  "of full tables": [],
  "of emptied tables with shallow primary keys": [emptied("indisprimary"), "ANALYZE"],
  "of emptied tables with deep primary keys": [emptied("NOT indisprimary"), "ANALYZE"],
};

for (const [statistics, statements] of Object.entries(HISTORIES)) {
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
        history: [{ run: retried, part: round, data: "" }],
        permits: { started: [done], asks: [{ serial: released[0], buckets: [{ name: "all", most: 5, span: 1 }] }] },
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
      await worker.commit({ history: [] }, [
        event("f1", { id: `f ${round}` }),
        event("g1", { id: "g", replaces: true }),
      ]);
      assert.equal(await session.notify(cell, `f ${round}`, { id: "message a", data: "" }, NOW), "taken");
      await session.control(cell, "kill", { states: STATES, ids: [`f ${round}`], key: null }, NOW);
      await session.overview(NOW);
      await session.redirect(cell, "x", "y");
      const record = { space: "1", key: "a", version: "1", began: 0, used: 0, data: "" };
      for (const [expected, next] of [[null, record], ["1", record], ["1", null]] as const) {
        await session.records.write([{ ...record, expected, next }]);
      }
      await session.records.read([record]);
      await session.records.list("1", "used", LIST_START, 5);
    }

    for (const statement of statements) await server.sql(statement);
    await server.sql("SELECT pg_stat_reset()");
    await useEverything(1);
    await server.sql(`${fill("SELECT id FROM cells")} UPDATE cells SET last = ${7 * BACKLOG}`);
    if (statistics === "of full tables") await server.sql("ANALYZE");
    await useEverything(2);

    // A connection reports its counts when it ends. To close would give back the whole outbox.
    await server.cutConnections();
    await eventually(async () => await server.sql("SELECT sum(idx_scan) > 100 FROM pg_stat_user_indexes") === "t");
    const heavy = await server.sql(`SELECT relname, seq_tup_read FROM pg_stat_user_tables WHERE seq_tup_read > 1000
      UNION ALL SELECT indexrelname, idx_tup_read FROM pg_stat_user_indexes 
      WHERE idx_tup_read > 1000 OR (indexrelname LIKE 'records_by%' AND idx_scan > 2)`);
    assert.equal(heavy, "");
  });
}
