import { sqlite } from "@tidewell/core/store/sqlite";

/** A store in a new folder, which is removed with the value. */
export async function freshSqlite() {
  const folder = await Deno.makeTempDir({ prefix: "tidewell-" });
  const path = `${folder}/store.db`;
  return { store: sqlite(path), folder, path, [Symbol.asyncDispose]: () => Deno.remove(folder, { recursive: true }) };
}
