import type { SQLInputValue } from "node:sqlite";
import type { Database } from "./database.ts";

/** How many rows one statement takes. A call into SQLite costs more than a row, so most go in the largest. */
const SIZES = [64, 16, 4, 1];

/** A statement for any number of rows. */
export class Bulk {
  readonly #statements: ReadonlyArray<{ readonly sql: string; readonly values: number }>;

  /** `sqlOf` puts a `VALUES` clause into the statement, after the parameters that all rows share. */
  constructor(columns: number, sqlOf: (values: string) => string) {
    const row = `(${Array(columns).fill("?")})`;
    this.#statements = SIZES.map((rows) => ({ sql: sqlOf(`VALUES ${Array(rows).fill(row)}`), values: rows * columns }));
  }

  /** `values` has the columns of each row, one row after another. Returns how many rows have changed. */
  run(database: Database, shared: ReadonlyArray<SQLInputValue>, values: ReadonlyArray<SQLInputValue>): number {
    let [written, changed] = [0, 0];
    for (const { sql, values: count } of this.#statements) {
      for (; values.length - written >= count; written += count) {
        changed += database.run(sql, ...shared, ...values.slice(written, written + count));
      }
    }
    return changed;
  }
}
