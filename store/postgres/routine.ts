/**
 * Each call to the store is one call of a PL/pgSQL function. So it is one transaction and one round trip, a client that
 * is paused holds no lock, and the server keeps the plans even behind a pooler that drops prepared statements.
 *
 * A function's name ends in a hash of its code, so that two releases can run side by side, each with its own.
 */
import { createHash } from "node:crypto";

/**
 * A plan is kept for as long as its connection, and may have been made while a queue was empty. These settings leave the
 * planner only the plans that stay fast when it is full.
 */
const SETTINGS = `SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET enable_bitmapscan = off
  SET enable_hashjoin = off SET enable_mergejoin = off SET enable_sort = off SET jit = off SET lock_timeout = '5s'`;

const hashOf = (text: string): string => createHash("sha256").update(text).digest("hex").slice(0, 8);

/** A function that only routines call. It has their settings, and in their text it stands for its name. */
export class Subroutine {
  readonly name: string;

  /** `body` is a PL/pgSQL block, which names tables without their schema. */
  constructor(stem: string, readonly signature: string, readonly body: string) {
    this.name = `${stem}_${hashOf(signature + body)}`;
  }

  nameIn(): string {
    return this.name;
  }

  definition(schema: string): string {
    return `CREATE OR REPLACE FUNCTION "${schema}".${this.name}${this.signature}
      LANGUAGE plpgsql AS $routine$ ${this.body} $routine$;`;
  }

  toString(): string {
    return this.name;
  }
}

/** A function that a session calls. It takes `args jsonb`, and returns JSON of the type `Result`. */
export class Routine<Result> {
  /** It exists for the compiler alone. */
  declare readonly result: Result;
  readonly #names = new Map<string, string>();

  constructor(readonly stem: string, readonly body: string) {}

  /** The hash covers the schema, since a function still names the old one after that has been renamed. */
  nameIn(schema: string): string {
    if (!this.#names.has(schema)) this.#names.set(schema, `${this.stem}_${hashOf(schema + SETTINGS + this.body)}`);
    return this.#names.get(schema)!;
  }

  definition(schema: string): string {
    return `CREATE OR REPLACE FUNCTION "${schema}".${this.nameIn(schema)}(args jsonb) RETURNS json LANGUAGE plpgsql
      SET search_path = "${schema}", pg_temp ${SETTINGS} AS $routine$ ${this.body} $routine$;`;
  }
}

/** A statement that makes the transaction wait for the disk, even on a server that is set not to. */
export const SYNC = `IF current_setting('synchronous_commit') = 'off' THEN
  PERFORM set_config('synchronous_commit', 'on', true);
END IF;`;

/** An expression for a JSON list as an array of a type. */
export function arrayOf(list: string, type: string): string {
  return `ARRAY(SELECT jsonb_array_elements_text(${list})::${type})`;
}

/** An expression for the rows of a query as a JSON list of objects. The query's order is kept. */
export function listOf(query: string): string {
  return `array_to_json(ARRAY(SELECT row_to_json(listed) FROM (${query}) listed))`;
}

/** A query for the rows of another, in its order, up to the one with which their `size` reaches `bytes`. */
export function within(bytes: string | number, query: string): string {
  return `SELECT * FROM (SELECT *, sum(size) OVER (ROWS UNBOUNDED PRECEDING) - size AS before FROM (${query}) found) sized
    WHERE before < ${bytes}`;
}
