import assert from "node:assert/strict";
import { Cells, type Untyped } from "@tidewell/core/promises";
import { freshSqlite } from "../../store/sqlite_fixtures.ts";
import { freshPostgres, hasPostgres } from "../../support/postgres.ts";
import { queueSuite } from "./suite.ts";

queueSuite((name, body) => {
  Deno.test(`plain: ${name}`, () => body({}));
  Deno.test(`with options for I/O: ${name}`, () => body({ timeout: 60_000 }));
  for (
    const [kind, fresh, ignore] of [["sqlite", freshSqlite, false], ["postgres", freshPostgres, !hasPostgres]] as const
  ) {
    Deno.test(`${kind}: ${name}`, { ignore }, async () => {
      await using made = await fresh();
      await body({ store: made.store });
    });
  }
});

Deno.test("a wrong option of a queue is refused by name, and nothing is emitted", async () => {
  await using env = await Cells.environment();
  await env.startCell("jobs", { process() {} });
  const emits: Array<[Untyped, string]> = [
    [{ priority: 1.5 }, "priority"],
    [{ priority: -1 }, "priority"],
    [{ replace: true }, "id"],
    [{ id: "a", repeat: "every day" }, "repeat"],
    [{ id: "a", repeat: 0 }, "repeat"],
    [{ id: "a", timeZone: "UTC" }, "timeZone"],
    [{ transaction() {} }, "transaction"],
  ];
  for (const [options, option] of emits) await assert.rejects(env.emit("jobs", "n", 0, options), { option });
  const limits: Array<[Untyped, string]> = [
    [{ rate: 1 }, "limits"],
    [[{}], "limits[0]"],
    [[{ rate: 1 }], "limits[0].per"],
    [[{ concurrency: 1 }, { per: 5 }], "limits[1].rate"],
    [[{ concurrency: 0 }], "limits[0].concurrency"],
  ];
  for (const [given, option] of limits) {
    await assert.rejects(env.startCell("b", { process() {} }, { limits: given }), { option });
  }
  await assert.rejects(env.listEvents("jobs", { state: "late" as Untyped }), { option: "state" });
  await assert.rejects(env.connect("c", {} as Untyped), { option: "store" });
  assert.deepEqual(await env.listEvents("jobs"), []);
});
