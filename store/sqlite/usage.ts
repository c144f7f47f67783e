import type { Usage } from "../rows.ts";
import type { Database } from "./database.ts";

/** A cell's counters. They are kept beside its rows, since counting a million of those would slow every start. */
export function readUsage(database: Database, cell: number): Usage {
  const sql = "SELECT events, timers, bytes, dead_letters AS deadLetters FROM cells WHERE id = ?";
  return { ...database.get<Usage>(sql, cell)! };
}

type Counters = { -readonly [Name in keyof Usage]: number };

/** What one transaction adds to the counters. A `sign` of -1 is a row that goes. */
export class UsageChange {
  readonly #byCell = new Map<number, Counters>();

  countEvent(cell: number, size: number, sign: 1 | -1): void {
    this.countTimer(cell, 0, size, sign);
  }

  countRemovedEvents(cell: number, count: number, bytes: number): void {
    const counters = this.#of(cell);
    counters.events -= count;
    counters.bytes -= bytes;
  }

  countTimer(cell: number, due: number, size: number, sign: 1 | -1): void {
    const counters = this.#of(cell);
    if (due === 0) counters.events += sign;
    else counters.timers += sign;
    counters.bytes += sign * size;
  }

  countDeadLetters(cell: number, count: number): void {
    this.#of(cell).deadLetters += count;
  }

  write(database: Database): void {
    const sql = `UPDATE cells SET events = events + ?, timers = timers + ?, bytes = bytes + ?,
      dead_letters = dead_letters + ? WHERE id = ?`;
    for (const [cell, { events, timers, bytes, deadLetters }] of this.#byCell) {
      database.run(sql, events, timers, bytes, deadLetters, cell);
    }
  }

  #of(cell: number): Counters {
    let counters = this.#byCell.get(cell);
    if (counters === undefined) {
      counters = { events: 0, timers: 0, bytes: 0, deadLetters: 0 };
      this.#byCell.set(cell, counters);
    }
    return counters;
  }
}
