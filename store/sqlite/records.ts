import type { Listed, RecordKey, RecordOrder, Records, RecordWrite, StoredRecord, WriteResult } from "../records.ts";
import type { Database } from "./database.ts";

/** The records of a SQLite file. */
export class SqliteRecords implements Records {
  constructor(readonly database: Database) {}

  read(keys: ReadonlyArray<RecordKey>): Promise<ReadonlyArray<StoredRecord | undefined>> {
    return this.database.read(() => keys.map((key) => this.#read(key)));
  }

  write(writes: ReadonlyArray<RecordWrite>): Promise<ReadonlyArray<WriteResult>> {
    return this.database.write(() => writes.map((write) => this.#write(write)));
  }

  list(space: string, by: RecordOrder, after: Listed, limit: number): Promise<ReadonlyArray<Listed>> {
    const sql = `SELECT ${by} AS time, key FROM tidewell_records INDEXED BY tidewell_records_by_${by}
      WHERE space = ? AND (${by}, key) > (?, ?) ORDER BY ${by}, key LIMIT +?`;
    return this.database.read(() => {
      return this.database.all<Listed>(sql, space, after.time, after.key, limit).map((row) => ({ ...row }));
    });
  }

  count(space: string): Promise<number> {
    return this.database.read(() => this.#count(space));
  }

  #read({ space, key }: RecordKey): StoredRecord | undefined {
    const row = this.database.get<StoredRecord>(
      "SELECT * FROM tidewell_records WHERE space = ? AND key = ?",
      space,
      key,
    );
    return row && { ...row };
  }

  #write(write: RecordWrite): WriteResult {
    const { database } = this;
    const { space, key, expected, next, capacity = Infinity } = write;
    const sql = "SELECT version FROM tidewell_records WHERE space = ? AND key = ?";
    const version = database.get<{ version: string }>(sql, space, key)?.version ?? null;
    if (version !== expected) return { outcome: "conflict", current: this.#read(write) };

    if (expected !== null && next?.space === space && next.key === key) {
      const sql = "UPDATE tidewell_records SET version = ?, began = ?, used = ?, data = ? WHERE space = ? AND key = ?";
      database.run(sql, next.version, next.began, next.used, next.data, space, key);
      return { outcome: "written" };
    }
    if (expected !== null) this.#remove(write);
    else if (this.#count(space) >= capacity) return { outcome: "full", count: this.#count(space) };
    if (next !== null) this.#insert(next);
    return { outcome: "written", count: this.#count(space) };
  }

  #insert({ space, key, version, began, used, data }: StoredRecord): void {
    this.database.run("INSERT INTO tidewell_records VALUES (?, ?, ?, ?, ?, ?)", space, key, version, began, used, data);
    this.database.run(
      "INSERT INTO tidewell_record_counts VALUES (?, 1) ON CONFLICT DO UPDATE SET count = count + 1",
      space,
    );
  }

  #remove({ space, key }: RecordKey): void {
    this.database.run("DELETE FROM tidewell_records WHERE space = ? AND key = ?", space, key);
    this.database.run("UPDATE tidewell_record_counts SET count = count - 1 WHERE space = ?", space);
  }

  #count(space: string): number {
    return this.database.get<{ count: number }>("SELECT count FROM tidewell_record_counts WHERE space = ?", space)
      ?.count ?? 0;
  }
}
