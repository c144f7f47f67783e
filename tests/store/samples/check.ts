import assert from "node:assert/strict";
import type { Store } from "@tidewell/core";
import { eventually } from "../../support/harness.ts";
import { freshPostgres } from "../../support/postgres.ts";
import { freshSqlite } from "../sqlite_fixtures.ts";
import { everything, note, startService } from "./service.ts";

export async function sqliteSample(version = 1) {
  const fresh = await freshSqlite();
  await Deno.copyFile(new URL(`./v${version}.db`, import.meta.url), fresh.path);
  return fresh;
}

export async function postgresSample(version = 1) {
  const fresh = await freshPostgres();
  const dump = await Deno.readTextFile(new URL(`./v${version}.sql`, import.meta.url));
  await fresh.sql(dump.replace(/(?<=[ '])tidewell(?=[.;])/g, fresh.schema));
  return fresh;
}

/** Asserts that a store has all that `service.ts` has left in it. */
export async function checkSample(store: Store) {
  const service = await startService(store, false);
  await using env = service.env;
  await using sessions = service.sessions;
  const key = 'k"\0';
  const until = (count: number) => eventually(() => service.seen.length >= count);
  const numbersOf = (topic: string) =>
    service.seen.filter(([it]) => it === topic).map(([, { events }]) =>
      events.map((it: { payload: unknown }) => it.payload)
    );

  assert.equal(await (await sessions.find("c0ffee"))!.fetch(note), "kept");
  const { payload, ...value } = await env.request("values", "value?", { key }) as ReturnType<typeof everything>;
  assert.deepEqual({ ...value, payload: payload.toJSON() }, { ...everything(), payload: { a: 1 } });

  // The events that were waiting, and the window that the subscriber had not handled.
  await until(3);
  assert.deepEqual(numbersOf("window"), [[1, 2]]);
  const fates = await Promise.all(["done", "fail", "retry", "later"].map((id) => env.fateOf("jobs", id)));
  assert.deepEqual(fates, ["done", "dead", "waiting", "waiting"]);
  const [{ reason, attempts }] = await env.listDeadLetters("jobs");
  assert.deepEqual([String(reason), attempts], ["RangeError: for good", 1]);
  const waiting = async () => (await env.snapshot()).cells.slice(1).map((it) => [it.id, it.scheduled, it.retrying]);
  assert.deepEqual(await waiting(), [["values", 1, 0], ["window", 0, 0], ["batch", 1, 0], ["jobs", 1, 1]]);

  await env.redrive("jobs");
  await env.emit("window", "n", 21);
  await env.emit("batch", "n", "second");
  await env.emit("values", "cancel", { key });
  await env.request("values", "value?", { key });
  await until(6);
  assert.deepEqual([numbersOf("window"), numbersOf("batch")], [[[1, 2], [11]], [["first", "second"]]]);
  assert.deepEqual(service.seen.filter(([topic]) => topic === "job").map(([, id]) => id), ["hang", "hang 2", "fail"]);
  assert.deepEqual((await waiting()).slice(0, 3), [["values", 0, 0], ["window", 0, 0], ["batch", 0, 0]]);
}
