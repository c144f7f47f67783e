import type { SQLInputValue } from "node:sqlite";
import type { Database } from "./database.ts";

/** How many rows one statement takes. A call into SQLite costs more than a row, so most go in the largest. */
const SIZES = [64, 16, 4, 1];

/** Inserts any number of rows into a table, with few statements. */
export class Insert {
  readonly #statements: ReadonlyArray<{ readonly sql: string; readonly values: number }>;

  constructor(table: string, columns: ReadonlyArray<string>, onConflict = "") {
    const row = `(${columns.map(() => "?")})`;
    this.#statements = SIZES.map((rows) => ({
      // After a failure the whole transaction is undone, so a statement need not keep a journal to undo itself.
      sql: `INSERT OR FAIL INTO ${table} (${columns}) VALUES ${Array(rows).fill(row)} ${onConflict}`,
      values: rows * columns.length,
    }));
  }

  /** `values` has the columns of each row, one row after another. */
  write(database: Database, values: ReadonlyArray<SQLInputValue>): void {
    let written = 0;
    for (const { sql, values: count } of this.#statements) {
      for (; values.length - written >= count; written += count) {
        database.statement(sql).run(...values.slice(written, written + count));
      }
    }
  }
}
