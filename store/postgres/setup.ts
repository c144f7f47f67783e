import { UnknownVersion } from "../encoding/errors.ts";
import { notCurrent, StoreFailed } from "../errors.ts";
import { VERSION } from "../session.ts";
import * as commit from "./commit.ts";
import { CannotConnect, CLOCK, type Database, DEADLOCK } from "./database.ts";
import { openFailure, sqlStateOf } from "./faults.ts";
import * as inbox from "./inbox.ts";
import { FROM_1, MOVE_ROWS, OLD_QUEUE } from "./migrate.ts";
import * as overview from "./overview.ts";
import * as permits from "./permits.ts";
import * as queries from "./queries.ts";
import * as queue from "./queue.ts";
import { RECORD_ROUTINES } from "./records.ts";
import { Routine, Subroutine } from "./routine.ts";
import * as runs from "./runs.ts";
import { CELL_TABLES, RECORD_TABLES } from "./schema.ts";
import * as workers from "./workers.ts";

const ROUTINES: ReadonlyArray<Routine<unknown> | Subroutine> = [
  queue,
  inbox,
  permits,
  workers,
  runs,
  commit,
  queries,
  overview,
  RECORD_ROUTINES,
]
  .flatMap(Object.values).filter((it) => it instanceof Routine || it instanceof Subroutine);

/** What the server has, before anything is written to it. */
interface Survey {
  readonly time: number;
  readonly encoding: string;
  readonly isolation: string;
  readonly tables: ReadonlyArray<string>;
  readonly routines: ReadonlyArray<string>;
}

const SURVEY = `SELECT json_build_object(
  'time', ${CLOCK},
  'encoding', current_setting('server_encoding'),
  'isolation', current_setting('default_transaction_isolation'),
  'tables', ARRAY(SELECT tablename FROM pg_tables WHERE schemaname = $1),
  'routines', ARRAY(SELECT proname FROM pg_proc JOIN pg_namespace n ON n.oid = pronamespace WHERE nspname = $1))`;

/** Checks the schema, and makes what is missing. It rejects with `StoreFailed`, `StoreUnavailable` or `UnknownVersion`. */
export async function setUp(database: Database, isSchemaFromUrl: boolean, mayMigrate: boolean): Promise<void> {
  const { name, schema } = database;
  const query = (sql: string, ...values: string[]): Promise<string | undefined> =>
    database.query(sql, values).catch((error) => {
      if (sqlStateOf(error) === DEADLOCK) return query(sql, ...values);
      throw openFailure(name, error instanceof CannotConnect ? error.cause : error);
    });

  // Each round looks again, since another process may have been at work meanwhile.
  while (true) {
    const sentAt = Date.now();
    const survey: Survey = JSON.parse((await query(SURVEY, schema))!);
    database.compareClocks(sentAt, survey.time);
    const problem = problemOf(survey);
    if (problem !== undefined) throw new StoreFailed(name, problem);
    const version = survey.tables.length === 0 ? 0 : Number(await query(`SELECT version FROM "${schema}".format`));
    if (version > VERSION) throw new UnknownVersion(`store "${name}"`, version);
    if (version === 0 && isSchemaFromUrl && await query("SELECT to_regclass('tidewell.record_counts')") !== undefined) {
      // Format 1 was written to the default schema whatever the URL said, so an empty store here would hide that work.
      throw new StoreFailed(name, 'is new, while the schema "tidewell" has a store. Name one in the option `schema`');
    }

    const isMoving = survey.tables.includes("old_states");
    if (!mayMigrate && (version < VERSION || isMoving)) throw notCurrent(name, version);
    const wanted = isMoving ? [...ROUTINES, OLD_QUEUE, MOVE_ROWS] : ROUTINES;
    const missing = wanted.filter((routine) => !survey.routines.includes(routine.nameIn(schema)));
    if (version < VERSION || missing.length > 0) await query(creation(schema, missing));
    else if (isMoving) { while (await database.call(MOVE_ROWS, {})); }
    else return;
  }
}

function problemOf({ encoding, isolation, tables }: Survey): string | undefined {
  if (encoding !== "UTF8") return `needs a database with the encoding UTF8, not ${encoding}`;
  if (isolation !== "read committed") {
    return `needs default_transaction_isolation to be "read committed" for its role, not "${isolation}"`;
  }
  if (tables.length > 0 && !tables.includes("format")) {
    return "is in a schema with tables of another program. Give it one of its own, with the option `schema`";
  }
}

/** One statement, under a lock that lasts as long as it does, so that processes which start together take turns. */
function creation(schema: string, routines: typeof ROUTINES): string {
  return `DO $setup$ BEGIN
    PERFORM pg_advisory_xact_lock(hashtext('tidewell'), hashtext('${schema}'));
    IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = '${schema}') THEN
      CREATE SCHEMA "${schema}";
    END IF;
    SET LOCAL search_path = "${schema}", pg_temp;
    IF NOT EXISTS (SELECT FROM pg_tables WHERE schemaname = '${schema}') THEN
      CREATE TABLE format AS SELECT ${VERSION} AS version;
      ${RECORD_TABLES}
      ${CELL_TABLES}
    ELSIF (SELECT version FROM format) = 1 THEN
      ${FROM_1}
    END IF;
    ${routines.map((routine) => routine.definition(schema)).join("\n")}
    ${inbox.emitFunction(schema)}
  END $setup$`;
}
