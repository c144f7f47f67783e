/**
 * Each call to the store is one call of a PL/pgSQL function. So it is one transaction and one round trip, a client that
 * is paused holds no lock, and the server keeps the plans even behind a pooler that drops prepared statements.
 */
import { createHash } from "node:crypto";

/**
 * A plan is kept for as long as its connection, and may have been made while a queue was empty. These settings leave the
 * planner only the plans that stay fast when it is full.
 */
const SETTINGS = `SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET enable_bitmapscan = off
  SET enable_hashjoin = off SET enable_mergejoin = off SET jit = off SET lock_timeout = '5s'`;

/** A function in the store's schema. It takes `args jsonb`, and returns JSON of the type `Result`. */
export class Routine<Result> {
  /** It ends in a hash of the code, so that two releases can run side by side, each with its own functions. */
  readonly name: string;
  /** It exists for the compiler alone. */
  declare readonly result: Result;

  /** `body` is a PL/pgSQL block, which names tables without their schema. */
  constructor(stem: string, readonly body: string) {
    this.name = `${stem}_${createHash("sha256").update(SETTINGS).update(body).digest("hex").slice(0, 8)}`;
  }

  /** The statement that makes it. */
  definition(schema: string): string {
    return `CREATE OR REPLACE FUNCTION "${schema}".${this.name}(args jsonb) RETURNS json LANGUAGE plpgsql
      SET search_path = "${schema}", pg_temp ${SETTINGS} AS $routine$ ${this.body} $routine$;`;
  }
}

/** A statement that makes the transaction wait for the disk, even on a server that is set not to. */
export const SYNC = `IF current_setting('synchronous_commit') = 'off' THEN
  PERFORM set_config('synchronous_commit', 'on', true);
END IF;`;

/** An expression for the list `args[field]` as an array of a type. */
export function arrayOf(field: string, type: string): string {
  return `ARRAY(SELECT jsonb_array_elements_text(args->'${field}')::${type})`;
}

/** An expression for the rows of a query as a JSON list of objects. The query's order is kept. */
export function listOf(query: string): string {
  return `array_to_json(ARRAY(SELECT row_to_json(listed) FROM (${query}) listed))`;
}

/** A query for the first rows of `from`, as `found`, within the `Limit` in `args.limit`. */
export function limited(columns: string, from: string, order: string): string {
  return `SELECT ${columns} FROM (
      SELECT *, sum(size) OVER (ORDER BY ${order} ROWS UNBOUNDED PRECEDING) - size AS bytes_before
      FROM (SELECT * FROM ${from} ORDER BY ${order} LIMIT (args->'limit'->>'rows')::bigint) first_rows
    ) found WHERE bytes_before < (args->'limit'->>'bytes')::bigint`;
}
