import assert from "node:assert/strict";
import { postgres } from "@tidewell/core/store/postgres";
import { eventually } from "../../support/harness.ts";
import { Postgres } from "../../support/postgres.ts";
import { sized } from "../../support/size.ts";
import { ownerOf } from "../suite.ts";
import { test } from "./fixtures.ts";

const BACKLOG = sized(5000, 20_000);
const FEW = { rows: 5, bytes: 1e6 };

for (const statistics of ["none", "of empty tables", "of full tables"]) {
  test(`no call reads through a backlog, with statistics ${statistics}`, async () => {
    await using server = await Postgres.start({ autovacuum: "off" });
    await using owner = await ownerOf(postgres(server.url, { connections: 1, timeout: "2 minutes" }));
    const { session, cell, queue, queues, event, timer, dead, commit } = owner;

    /** Makes every call once, on a few rows. */
    async function useEverything(seq: number) {
      const id = `id ${seq}`;
      await commit({
        claimIds: [{ cell, id, expired: 0 }, { cell, id: "again", expired: Number.MAX_SAFE_INTEGER }],
        addEvents: [event(seq, "hot"), event(seq + 1, "rare", "name")],
        progress: [{ queue, seq: seq + 1, failures: 1, starts: 0, due: 1, parked: true }],
        addTimers: [timer(1, "a")],
        states: [{ queue, key: "a", data: "1" }, { queue, key: "b", data: null }],
        settleIds: [{ cell, id: "again", fate: "done", ended: 1 }],
        addDead: [dead(id), dead("other")],
        addOutbox: [{ queue, seq, data: "a" }],
      });
      await session.readEvents(queue, 0, FEW);
      await session.readKeys([{ queue, key: "rare", after: 0, upTo: seq + 1 }, {
        queue,
        key: "hot",
        after: seq - 2,
        upTo: seq,
      }, { queue, key: "hot", after: 0, upTo: 11 }], FEW);
      await session.readStates([{ queue, key: "a" }]);
      await session.readIds(cell, [id]);
      await session.readDead(cell, 0, FEW);
      await session.lastDead(cell);
      await session.dropDead(cell, { ids: [id], upTo: 1e9, limit: 5 });
      await session.redrive(cell, { ids: undefined, upTo: 1e9, limit: 1 });
      await session.poll();
      const { timers } = await session.readDue(queues, 5, FEW);
      const cancel = ["hot", "rare"].map((key) => ({ queue, key, name: "name" }));
      await commit({ removeTimers: [...timers], removeEvents: [event(seq)], cancel, removeOutbox: [{ queue, seq }] });
      Object.assign(owner.lease, (await session.acquire(queues))[0]);
    }

    if (statistics === "of empty tables") await server.sql("VACUUM ANALYZE");
    await useEverything(1);
    const numbers = `FROM generate_series(10, ${BACKLOG}) n;`;
    await server.sql(`SET search_path = tidewell;
      INSERT INTO events (queue, size, seq, time, key, data) SELECT ${queue}, 1, n, 0, 'hot', '' ${numbers}
      INSERT INTO timers (queue, size, due, key, name, data) SELECT ${queue}, 1, 1, n, 'name', '' ${numbers}
      INSERT INTO states SELECT ${queue}, n, '' ${numbers}
      INSERT INTO ids SELECT ${cell}, n, 'done', n ${numbers}
      INSERT INTO dead_letters (cell, queue, time, size, attempts, id, reason, data)
        SELECT ${cell}, ${queue}, 0, 1, 1, n, '', '' ${numbers}`);
    if (statistics === "of full tables") await server.sql("ANALYZE");
    await useEverything(BACKLOG + 1);

    // A connection reports its counts when it ends.
    await session.close();
    await eventually(async () =>
      !await server.sql("SELECT 1 FROM pg_stat_activity WHERE application_name = 'tidewell'")
    );
    const heavy = await server.sql(`SELECT relname, seq_tup_read FROM pg_stat_user_tables WHERE seq_tup_read > 1000
      UNION ALL SELECT indexrelname, idx_tup_read FROM pg_stat_user_indexes WHERE idx_tup_read > 1000`);
    assert.equal(heavy, "");
    assert.notEqual(await server.sql("SELECT sum(idx_tup_read) FROM pg_stat_user_indexes"), "0");
  });
}
