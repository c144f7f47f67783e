import assert from "node:assert/strict";
import { Periodic, Scene } from "@tidewell/core/promises";
import { sqlite } from "@tidewell/core/store/sqlite";
import { freshSqlite } from "../../store/sqlite_fixtures.ts";
import { cronSuite } from "./cron_suite.ts";
import { restartSuite, sharingSuite } from "./process_suite.ts";
import { sceneSuite } from "./suite.ts";

sceneSuite("sqlite", freshSqlite);
cronSuite("sqlite", freshSqlite);
restartSuite("sqlite", freshSqlite);
sharingSuite("sqlite", freshSqlite);

Deno.test("a store that cannot be opened fails the start of a registry and of a cron line", async () => {
  await using made = await freshSqlite();
  await Deno.writeTextFile(made.path, "Dear diary, ".repeat(100));
  const options = { store: sqlite(made.path), name: "app" };
  const failure = { name: "StoreFailed", store: made.path };
  await assert.rejects(Scene.registry(options), failure);
  await assert.rejects(Periodic.start("0 * * * *", () => {}, { ...options, recover: {} }), failure);
});

Deno.test("without a store, onEnd hears of each scene before its cleanups run", async () => {
  const seen: unknown[] = [];
  const sessions = await Scene.registry({ name: "app", onEnd: ({ props, error }) => seen.push([...props], error) });
  await (await sessions.get("ada")).store("user", "ada", { cleanup: () => seen.push("cleanup") });
  await (await sessions.get("bob")).abort("banned");
  await sessions[Symbol.asyncDispose]();
  assert.deepEqual(seen, [[], "banned", [["user", "ada"]], undefined, "cleanup"]);
});
