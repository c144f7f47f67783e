import { UnknownVersion } from "../encoding/errors.ts";
import { StoreFailed } from "../errors.ts";
import { COMMIT } from "./commit.ts";
import { CannotConnect, type Database } from "./database.ts";
import * as deadLetters from "./dead_letters.ts";
import { openFailure } from "./faults.ts";
import * as members from "./members.ts";
import * as reads from "./reads.ts";
import { RECORD_ROUTINES } from "./records.ts";
import type { Routine } from "./routine.ts";
import { TABLES, VERSION } from "./schema.ts";

const ROUTINES: ReadonlyArray<Routine<unknown>> = [
  COMMIT,
  ...RECORD_ROUTINES,
  ...[members, reads, deadLetters].flatMap(Object.values),
];

/** What the server has, before anything is written to it. */
interface Survey {
  readonly encoding: string;
  readonly isolation: string;
  readonly tables: ReadonlyArray<string>;
  readonly routines: ReadonlyArray<string>;
}

const SURVEY = `SELECT json_build_object(
  'encoding', current_setting('server_encoding'),
  'isolation', current_setting('default_transaction_isolation'),
  'tables', ARRAY(SELECT tablename FROM pg_tables WHERE schemaname = $1),
  'routines', ARRAY(SELECT proname FROM pg_proc JOIN pg_namespace n ON n.oid = pronamespace WHERE nspname = $1))`;

/** Checks the schema, and makes what is missing. It rejects with `StoreFailed`, `StoreUnavailable` or `UnknownVersion`. */
export async function setUp(database: Database, isSchemaFromUrl: boolean): Promise<void> {
  const { name, schema } = database;
  const query = (sql: string, ...values: string[]): Promise<string | undefined> =>
    database.query(sql, values).catch((error) => {
      throw openFailure(name, error instanceof CannotConnect ? error.cause : error);
    });

  const survey: Survey = JSON.parse((await query(SURVEY, schema))!);
  const problem = problemOf(survey);
  if (problem !== undefined) throw new StoreFailed(name, problem);
  const checkVersion = async (): Promise<void> => {
    const version = Number(await query(`SELECT version FROM "${schema}".format`));
    if (version !== VERSION) throw new UnknownVersion(`store "${name}"`, version);
  };

  const isNew = survey.tables.length === 0;
  if (!isNew) await checkVersion();
  else if (isSchemaFromUrl && await query("SELECT to_regclass('tidewell.queues')") !== undefined) {
    // Format 1 was written to the default schema whatever the URL said, so an empty store here would hide that work.
    throw new StoreFailed(name, 'is new, while the schema "tidewell" has a store. Name one in the option `schema`');
  }
  const missing = ROUTINES.filter((routine) => !survey.routines.includes(routine.name));
  if (isNew || missing.length > 0) await query(creation(schema, missing));
  // Another release may have made the tables first.
  if (isNew) await checkVersion();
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
function creation(schema: string, routines: ReadonlyArray<Routine<unknown>>): string {
  return `DO $setup$ BEGIN
    PERFORM pg_advisory_xact_lock(hashtext('tidewell'), hashtext('${schema}'));
    IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = '${schema}') THEN
      CREATE SCHEMA "${schema}";
    END IF;
    SET LOCAL search_path = "${schema}", pg_temp;
    IF NOT EXISTS (SELECT FROM pg_tables WHERE schemaname = '${schema}') THEN
      ${TABLES}
    END IF;
    ${routines.map((routine) => routine.definition(schema)).join("\n")}
  END $setup$`;
}
