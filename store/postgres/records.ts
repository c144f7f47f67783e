import type { Listed, RecordKey, RecordOrder, Records, RecordWrite, StoredRecord, WriteResult } from "../records.ts";
import type { Database } from "./database.ts";
import { listOf, Routine, SYNC } from "./routine.ts";

/** JSON has `null` where the interface has `undefined`. */
type Written =
  | Exclude<WriteResult, { outcome: "conflict" }>
  | { readonly outcome: "conflict"; readonly current: StoredRecord | null };

/** An expression for a column of the record that a JSON object names. Its order keeps it off the indexes of the lists. */
function columnAt(place: string, column: string): string {
  return `(SELECT ${column} FROM records r WHERE space = ${place}->>'space'
    AND key BETWEEN ${place}->>'key' AND ${place}->>'key' ORDER BY key)`;
}

const recordAt = (place: string): string => columnAt(place, "row_to_json(r)");

/** A row that another call has changed meanwhile has neither this place nor this version. */
const IS_EXPECTED = `ctid = ${columnAt("w", "ctid")} AND version = w->>'expected'`;

const READ = new Routine<ReadonlyArray<StoredRecord | null>>(
  "read_records",
  `BEGIN
    RETURN array_to_json(ARRAY(
      SELECT ${recordAt("asked")} FROM jsonb_array_elements(args->'keys') WITH ORDINALITY AS k(asked, n) ORDER BY n));
  END`,
);

/**
 * A write that adds, moves or removes a record holds the count of its space, so those take turns. Each call locks its
 * counts first and then its records, both in order, and so no two calls wait for each other.
 */
const WRITE = new Routine<ReadonlyArray<Written>>(
  "write_records",
  `DECLARE
    counts jsonb := '{}';
    counted text;
    total bigint;
    w jsonb;
    place bigint;
    fresh records;
    is_expected boolean;
    results json[] := array_fill(NULL::json, ARRAY[jsonb_array_length(args->'writes')]);
  BEGIN
    ${SYNC}
    FOR counted IN SELECT it FROM jsonb_array_elements_text(args->'counted') it ORDER BY it COLLATE "C" LOOP
      INSERT INTO record_counts AS c VALUES (counted, 0)
        ON CONFLICT (space) DO UPDATE SET count = c.count RETURNING c.count INTO total;
      counts := counts || jsonb_build_object(counted, total);
    END LOOP;

    FOR w, place IN
      SELECT it, n FROM jsonb_array_elements(args->'writes') WITH ORDINALITY AS writes(it, n)
      ORDER BY (it->>'space') COLLATE "C", (it->>'key') COLLATE "C", n
    LOOP
      fresh := jsonb_populate_record(NULL::records, nullif(w->'next', 'null'));
      counted := w->>'space';
      IF w->>'expected' IS NULL THEN
        is_expected := ${columnAt("w", "true")} IS NULL;
        IF is_expected AND (counts->>counted)::bigint >= (w->>'capacity')::numeric THEN
          results[place] := json_build_object('outcome', 'full', 'count', counts->counted);
          CONTINUE;
        END IF;
      ELSIF fresh.space = counted AND fresh.key = w->>'key' THEN
        UPDATE records SET version = fresh.version, began = fresh.began, used = fresh.used, data = fresh.data
          WHERE ${IS_EXPECTED};
        is_expected := FOUND;
        IF is_expected THEN
          results[place] := '{"outcome":"written"}';
          CONTINUE;
        END IF;
      ELSE
        DELETE FROM records WHERE ${IS_EXPECTED};
        is_expected := FOUND;
        IF is_expected THEN
          counts := counts || jsonb_build_object(counted, (counts->>counted)::bigint - 1);
        END IF;
      END IF;

      IF NOT is_expected THEN
        results[place] := json_build_object('outcome', 'conflict', 'current', ${recordAt("w")});
        CONTINUE;
      END IF;
      IF fresh.key IS NOT NULL THEN
        INSERT INTO records VALUES (fresh.*);
        counts := counts || jsonb_build_object(fresh.space, (counts->>fresh.space)::bigint + 1);
      END IF;
      results[place] := json_build_object('outcome', 'written', 'count', counts->counted);
    END LOOP;

    UPDATE record_counts c SET count = value::bigint FROM jsonb_each_text(counts) WHERE c.space = key;
    RETURN array_to_json(results);
  END`,
);

function listBy(time: RecordOrder): Routine<ReadonlyArray<Listed>> {
  const query = `SELECT ${time} AS time, key FROM records
    WHERE space = args->>'space' AND (${time}, key) > ((args->>'time')::bigint, args->>'key')
    ORDER BY ${time}, key LIMIT (args->>'limit')::bigint`;
  return new Routine(`records_by_${time}`, `BEGIN RETURN ${listOf(query)}; END`);
}

const LIST = { began: listBy("began"), used: listBy("used") };

const COUNT = new Routine<number>(
  "count_records",
  "BEGIN RETURN to_json(coalesce((SELECT count FROM record_counts WHERE space = args->>'space'), 0)); END",
);

/** The functions that the records need. */
export const RECORD_ROUTINES: ReadonlyArray<Routine<unknown>> = [READ, WRITE, LIST.began, LIST.used, COUNT];

/** The records of a PostgreSQL schema. */
export class PostgresRecords implements Records {
  constructor(readonly database: Database) {}

  async read(asked: ReadonlyArray<RecordKey>): Promise<ReadonlyArray<StoredRecord | undefined>> {
    const keys = asked.map(({ space, key }) => ({ space, key }));
    return (await this.database.call(READ, { keys })).map((record) => record ?? undefined);
  }

  async write(writes: ReadonlyArray<RecordWrite>): Promise<ReadonlyArray<WriteResult>> {
    const counted = [...new Set(writes.flatMap(spacesCountedBy))];
    const results = await this.database.call(WRITE, { writes, counted });
    return results.map((it) => it.outcome === "conflict" ? { ...it, current: it.current ?? undefined } : it);
  }

  list(space: string, by: RecordOrder, { time, key }: Listed, limit: number): Promise<ReadonlyArray<Listed>> {
    return this.database.call(LIST[by], { space, time, key, limit });
  }

  count(space: string): Promise<number> {
    return this.database.call(COUNT, { space });
  }
}

/** The spaces whose count a write may change. */
function spacesCountedBy({ space, key, expected, next }: RecordWrite): string[] {
  if (next === null) return [space];
  return expected !== null && next.space === space && next.key === key ? [] : [space, next.space];
}
