/** The limits of one cell, whose lock the caller holds. `../sqlite/permits.ts` explains the steps. */
import { arrayOf, Subroutine } from "./routine.ts";

const limited = (bucket: string): string =>
  `FROM events WHERE cell + 0 = c AND bucket = ${bucket} AND state = 'limited' ORDER BY priority DESC, place`;

/** Takes back the permits and tokens that have ended, and wakes as many limited events as there is room for. */
export const REVIEW_PERMITS: Subroutine = new Subroutine(
  "review_permits",
  "(c integer, has_limits boolean, now bigint, OUT has_woken boolean)",
  `DECLARE ended record; woken bigint[];
  BEGIN
    has_woken := false;
    -- An event whose worker has gone may have started just before.
    UPDATE permits SET until = CASE WHEN is_token OR span IS NULL THEN 0 ELSE now + span END
    WHERE cell = c AND until IS NULL AND CASE (SELECT state FROM events WHERE cell = c AND serial = permits.serial)
      WHEN 'running' THEN has_limits OR NOT is_token WHEN 'waiting' THEN is_token END IS NOT TRUE;
    FOR ended IN WITH removed AS (DELETE FROM permits WHERE cell = c AND until <= now RETURNING bucket, most)
      SELECT bucket, max(most) AS most FROM removed GROUP BY bucket
    LOOP
      PERFORM ${limited("ended.bucket")} LIMIT 1;
      CONTINUE WHEN NOT FOUND;
      woken := ARRAY(SELECT serial ${limited("ended.bucket")}
        LIMIT greatest(0, ended.most - (SELECT count(*) FROM permits WHERE cell + 0 = c AND bucket = ended.bucket)));
      UPDATE events SET state = 'waiting', bucket = NULL WHERE cell = c AND serial = ANY (woken);
      INSERT INTO permits (serial, cell, most, is_token, bucket) SELECT unnest(woken), c, ended.most, true, ended.bucket;
      has_woken := has_woken OR woken <> '{}';
    END LOOP;
  END`,
);

/** Takes a `PermitRequest`, and returns the serials that have got theirs. */
export const GRANT_PERMITS: Subroutine = new Subroutine(
  "grant_permits",
  "(c integer, me bigint, request jsonb, released jsonb, now bigint, OUT granted bigint[])",
  `DECLARE ask record; it record; has_token boolean; refusal text; taken jsonb := '{}';
  BEGIN
    UPDATE permits SET until = now + span
    WHERE cell = c AND until IS NULL AND span IS NOT NULL AND serial = ANY (${arrayOf("request->'started'", "bigint")});
    UPDATE permits SET until = 0 WHERE cell = c AND until IS NULL AND serial = ANY (${arrayOf("released", "bigint")});
    PERFORM ${REVIEW_PERMITS}(c, true, now);
    IF request->'asks' = '[]' THEN RETURN; END IF;

    FOR ask IN SELECT * FROM jsonb_to_recordset(request->'asks') AS asks (serial bigint, buckets jsonb)
      WHERE (SELECT owner FROM events WHERE cell = c AND serial = asks.serial) = me
    LOOP
      UPDATE permits SET until = 0, is_token = true WHERE cell = c AND until IS NULL AND serial = ask.serial;
      has_token := FOUND;
      refusal := NULL;
      FOR it IN SELECT * FROM jsonb_to_recordset(ask.buckets) AS (name text, most integer) LOOP
        IF NOT taken ? it.name THEN
          taken := taken || jsonb_build_object(it.name,
            (SELECT count(*) FROM permits WHERE cell + 0 = c AND bucket = it.name AND NOT is_token));
        END IF;
        IF (taken->it.name)::integer >= it.most OR (NOT has_token AND (SELECT true ${limited("it.name")} LIMIT 1)) THEN
          refusal := it.name;
          EXIT;
        END IF;
      END LOOP;

      IF refusal IS NOT NULL THEN
        UPDATE events SET state = 'limited', owner = NULL, bucket = refusal WHERE cell = c AND serial = ask.serial;
        CONTINUE;
      END IF;
      FOR it IN INSERT INTO permits (serial, span, cell, most, is_token, bucket)
        SELECT ask.serial, span, c, most, false, name FROM jsonb_to_recordset(ask.buckets) AS (name text, most integer, span bigint)
        RETURNING bucket
      LOOP
        taken := taken || jsonb_build_object(it.bucket, (taken->it.bucket)::integer + 1);
      END LOOP;
      granted := granted || ask.serial;
    END LOOP;
    PERFORM ${REVIEW_PERMITS}(c, true, now);
  END`,
);
