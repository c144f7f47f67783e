import { counterOf, IS_LISTED, IS_TIMED, IS_UNKEYED_TIMER, isHead } from "../event_states.ts";
import { LARGEST_EVENT } from "../session.ts";

/** Scenes and cron lines. These are as in format 1, but for their names. */
export const RECORD_TABLES = `
  CREATE TABLE tidewell_records (
    space TEXT NOT NULL,
    key TEXT NOT NULL,
    version TEXT NOT NULL,
    began INTEGER NOT NULL,
    used INTEGER NOT NULL,
    data TEXT NOT NULL,
    PRIMARY KEY (space, key)
  ) STRICT;
  CREATE INDEX tidewell_records_by_began ON tidewell_records (space, began, key);
  CREATE INDEX tidewell_records_by_used ON tidewell_records (space, used, key);
  CREATE TABLE tidewell_record_counts (space TEXT PRIMARY KEY, count INTEGER NOT NULL) STRICT, WITHOUT ROWID;`;

const count = (row: "NEW" | "OLD", sign: "+" | "-"): string => `
  INSERT INTO tidewell_counts VALUES (${row}.cell, ${counterOf(`${row}.state`)}, ${sign}1, ${sign}${row}.size)
    ON CONFLICT DO UPDATE SET events = events + excluded.events, bytes = bytes + excluded.bytes;`;

/**
 * The tables of cells in format 2. `docs/stored_formats.md` explains them. A trigger counts the changes of state, and
 * `Queue` what it adds, ends and removes, since triggers would double the cost of those.
 *
 * The index of heads is scattered, and SQLite would write it at each change of `state` if its condition named that. So
 * it names `is_head`. A trigger keeps that true, and the busiest statements spare it the work.
 */
export const CELL_TABLES: string = `
  CREATE TABLE tidewell_format (version INTEGER NOT NULL, last INTEGER NOT NULL) STRICT;
  INSERT INTO tidewell_format VALUES (2, 0);

  CREATE TABLE tidewell_sessions (
    id TEXT PRIMARY KEY,
    serial INTEGER NOT NULL DEFAULT 0,
    slot INTEGER NOT NULL,
    pid INTEGER NOT NULL,
    expires INTEGER
  ) STRICT, WITHOUT ROWID;

  CREATE TABLE tidewell_cells (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    subscribers TEXT NOT NULL DEFAULT '[]',
    holder INTEGER,
    joins INTEGER NOT NULL DEFAULT 0,
    keying INTEGER NOT NULL DEFAULT 0,
    rekey_after INTEGER,
    rekey_until INTEGER,
    witness TEXT,
    is_paused INTEGER NOT NULL DEFAULT 0,
    limit_code INTEGER DEFAULT 0,
    is_keyless INTEGER NOT NULL DEFAULT 0,
    is_workflow INTEGER NOT NULL DEFAULT 0,
    ids_within INTEGER NOT NULL DEFAULT 9e15
  ) STRICT;

  CREATE TABLE tidewell_workers (
    id INTEGER PRIMARY KEY,
    cell INTEGER NOT NULL,
    session TEXT NOT NULL,
    is_stale INTEGER NOT NULL DEFAULT 0,
    is_idle INTEGER NOT NULL DEFAULT 0,
    is_signalled INTEGER NOT NULL DEFAULT 0,
    reserved TEXT NOT NULL DEFAULT '[]',
    key_code INTEGER,
    cancelled TEXT
  ) STRICT;
  CREATE INDEX tidewell_workers_by_cell ON tidewell_workers (cell);
  CREATE INDEX tidewell_workers_signalled ON tidewell_workers (session) WHERE is_signalled;

  CREATE TABLE tidewell_events (
    serial INTEGER PRIMARY KEY,
    cell INTEGER NOT NULL,
    state TEXT NOT NULL,
    key TEXT,
    is_head INTEGER NOT NULL DEFAULT 0,
    keyed_by INTEGER,
    place INTEGER NOT NULL,
    turn INTEGER,
    priority INTEGER NOT NULL DEFAULT 0,
    owner INTEGER,
    id TEXT,
    is_claimed INTEGER NOT NULL DEFAULT 0,
    name TEXT,
    size INTEGER NOT NULL,
    time INTEGER NOT NULL,
    due INTEGER,
    ended INTEGER,
    failures INTEGER NOT NULL DEFAULT 0,
    starts INTEGER NOT NULL DEFAULT 0,
    version INTEGER,
    created INTEGER,
    bucket TEXT,
    repeat TEXT,
    mail INTEGER NOT NULL DEFAULT 0,
    parent TEXT,
    error TEXT,
    result TEXT,
    data TEXT NOT NULL
  ) STRICT;
  CREATE INDEX tidewell_events_waiting ON tidewell_events (cell, priority DESC, turn, place) WHERE state = 'waiting';
  CREATE INDEX tidewell_events_heads ON tidewell_events (cell, key) WHERE is_head;
  CREATE INDEX tidewell_events_blocked ON tidewell_events (cell, key, place) WHERE state = 'blocked';
  CREATE INDEX tidewell_events_limited ON tidewell_events (cell, bucket, priority DESC, place) WHERE state = 'limited';
  CREATE INDEX tidewell_events_timed ON tidewell_events (cell, due, place) WHERE ${IS_TIMED};
  CREATE INDEX tidewell_events_unkeyed ON tidewell_events (cell) WHERE ${IS_UNKEYED_TIMER};
  CREATE INDEX tidewell_events_listed ON tidewell_events (cell, state, place) WHERE ${IS_LISTED};
  CREATE INDEX tidewell_events_by_state ON tidewell_events (cell, state) WHERE state <> 'running';
  CREATE INDEX tidewell_events_done ON tidewell_events (cell, ended) WHERE state = 'done';
  CREATE INDEX tidewell_events_by_id ON tidewell_events (cell, id) WHERE id IS NOT NULL;
  CREATE INDEX tidewell_events_by_name ON tidewell_events (cell, name, key) WHERE name IS NOT NULL;
  CREATE TRIGGER tidewell_mark_head AFTER UPDATE OF state ON tidewell_events WHEN NEW.is_head <> (${isHead("NEW.")})
    BEGIN UPDATE OR FAIL tidewell_events SET is_head = NOT is_head WHERE serial = NEW.serial; END;

  CREATE TABLE tidewell_counts (
    cell INTEGER NOT NULL,
    counter TEXT NOT NULL,
    events INTEGER NOT NULL,
    bytes INTEGER NOT NULL,
    PRIMARY KEY (cell, counter)
  ) STRICT, WITHOUT ROWID;
  CREATE TRIGGER tidewell_count_update AFTER UPDATE OF state, size ON tidewell_events
    WHEN NEW.state <> 'done' AND (OLD.size <> NEW.size OR ${counterOf("OLD.state")} <> ${counterOf("NEW.state")})
    BEGIN ${count("OLD", "-")} ${count("NEW", "+")} END;

  CREATE TABLE tidewell_permits (
    cell INTEGER NOT NULL,
    bucket TEXT NOT NULL,
    serial INTEGER NOT NULL,
    most INTEGER NOT NULL,
    span INTEGER,
    until INTEGER,
    is_token INTEGER NOT NULL
  ) STRICT;
  CREATE INDEX tidewell_permits_by_bucket ON tidewell_permits (cell, bucket, is_token);
  CREATE INDEX tidewell_permits_by_end ON tidewell_permits (cell, until, serial);

  CREATE TABLE tidewell_states (
    cell INTEGER NOT NULL,
    key TEXT NOT NULL,
    revision INTEGER NOT NULL,
    data TEXT NOT NULL,
    PRIMARY KEY (cell, key)
  ) STRICT, WITHOUT ROWID;

  CREATE TABLE tidewell_state_parts (
    cell INTEGER NOT NULL,
    key TEXT NOT NULL,
    part INTEGER NOT NULL,
    data TEXT NOT NULL,
    PRIMARY KEY (cell, key, part)
  ) STRICT;

  CREATE TABLE tidewell_history (
    cell INTEGER NOT NULL,
    run INTEGER NOT NULL,
    part INTEGER NOT NULL,
    time INTEGER,
    id TEXT,
    data TEXT NOT NULL,
    PRIMARY KEY (cell, run, part)
  ) STRICT;
  CREATE UNIQUE INDEX tidewell_history_by_id ON tidewell_history (run, id) WHERE id IS NOT NULL;

  CREATE TABLE tidewell_outbox (
    serial INTEGER PRIMARY KEY,
    cell INTEGER NOT NULL,
    recipient TEXT NOT NULL,
    owner INTEGER,
    data TEXT NOT NULL
  ) STRICT;
  CREATE INDEX tidewell_outbox_by_owner ON tidewell_outbox (cell, owner, recipient);

  CREATE TABLE tidewell_inbox (
    serial INTEGER PRIMARY KEY,
    cell TEXT NOT NULL,
    id TEXT,
    due INTEGER,
    priority INTEGER,
    data TEXT NOT NULL
  ) STRICT;
  CREATE INDEX tidewell_inbox_by_cell ON tidewell_inbox (cell);

  CREATE VIEW tidewell_emit (cell, topic, payload, id, at, priority) AS SELECT 0, 0, 0, 0, 0, 0 WHERE false;
  CREATE TRIGGER tidewell_emit INSTEAD OF INSERT ON tidewell_emit BEGIN
    SELECT CASE
      WHEN coalesce(NEW.cell, '') = '' OR coalesce(NEW.topic, '') = '' THEN RAISE(ABORT, 'An emit needs a cell and a topic')
      WHEN length(NEW.id) NOT BETWEEN 1 AND 256 THEN RAISE(ABORT, 'The id of an emit has 1 to 256 characters')
      WHEN length(NEW.payload) > ${LARGEST_EVENT} THEN RAISE(ABORT, 'The payload of an emit has at most 8 Mi characters')
      WHEN NEW.at IS NOT NULL AND julianday(NEW.at) IS NULL THEN RAISE(ABORT, 'The time of an emit is not one that SQLite reads')
      WHEN abs(NEW.priority) >= 1 << 31 THEN RAISE(ABORT, 'The priority of an emit has at most 31 bits')
    END;
    INSERT INTO tidewell_inbox (cell, id, due, priority, data) VALUES (
      json_quote(NEW.cell || ''), nullif(json_quote(NEW.id || ''), 'null'),
      round((julianday(NEW.at) - julianday('1970-01-01')) * 86400000), NEW.priority,
      json_object('v', 2, 'id', coalesce(NEW.id, lower(hex(randomblob(12)))) || '', 'topic', NEW.topic || '', 'json', NEW.payload || ''));
  END;

  CREATE TABLE tidewell_replies (serial INTEGER PRIMARY KEY, session TEXT NOT NULL, data TEXT NOT NULL) STRICT;
  CREATE INDEX tidewell_replies_by_session ON tidewell_replies (session);`;
