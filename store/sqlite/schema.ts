/** Marks a file as ours. It spells "Tide". */
export const APPLICATION_ID = 0x54696465;

/** The version of the tables, and of what their columns hold. It stands in `PRAGMA user_version`. */
export const VERSION = 1;

/** The tables of a new file. `docs/stored_formats.md` explains them. A cell has one queue, with the cell's own number. */
export const TABLES: string = `
  CREATE TABLE owner (pid INTEGER NOT NULL, epoch INTEGER NOT NULL) STRICT;
  INSERT INTO owner VALUES (0, 0);

  CREATE TABLE cells (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    epoch INTEGER NOT NULL DEFAULT 0,
    owned INTEGER NOT NULL DEFAULT 0,
    events INTEGER NOT NULL DEFAULT 0,
    timers INTEGER NOT NULL DEFAULT 0,
    bytes INTEGER NOT NULL DEFAULT 0,
    dead_letters INTEGER NOT NULL DEFAULT 0
  ) STRICT;

  CREATE TABLE events (
    queue INTEGER NOT NULL,
    seq INTEGER NOT NULL,
    key TEXT,
    name TEXT,
    size INTEGER NOT NULL,
    time INTEGER NOT NULL,
    failures INTEGER NOT NULL DEFAULT 0,
    starts INTEGER NOT NULL DEFAULT 0,
    due INTEGER NOT NULL DEFAULT 0,
    parked INTEGER NOT NULL DEFAULT 0,
    data TEXT NOT NULL,
    PRIMARY KEY (queue, seq)
  ) STRICT, WITHOUT ROWID;
  CREATE INDEX events_by_key ON events (queue, key, seq) WHERE key IS NOT NULL;
  CREATE INDEX events_by_name ON events (queue, name, key) WHERE name IS NOT NULL;
  CREATE INDEX parked_by_due ON events (queue, due) WHERE parked = 1;
  CREATE INDEX parked_by_key ON events (queue, key) WHERE parked = 1;

  CREATE TABLE timers (
    serial INTEGER PRIMARY KEY AUTOINCREMENT,
    queue INTEGER NOT NULL,
    due INTEGER NOT NULL,
    key TEXT,
    name TEXT,
    size INTEGER NOT NULL,
    data TEXT NOT NULL
  ) STRICT;
  CREATE INDEX timers_by_due ON timers (queue, due);
  CREATE INDEX timers_by_name ON timers (queue, name, key) WHERE name IS NOT NULL;

  CREATE TABLE states (
    queue INTEGER NOT NULL,
    key TEXT NOT NULL,
    data TEXT NOT NULL,
    PRIMARY KEY (queue, key)
  ) STRICT, WITHOUT ROWID;

  CREATE TABLE outbox (
    queue INTEGER NOT NULL,
    seq INTEGER NOT NULL,
    data TEXT NOT NULL,
    PRIMARY KEY (queue, seq)
  ) STRICT, WITHOUT ROWID;

  CREATE TABLE ids (
    cell INTEGER NOT NULL,
    id TEXT NOT NULL,
    fate TEXT NOT NULL,
    ended INTEGER,
    PRIMARY KEY (cell, id)
  ) STRICT, WITHOUT ROWID;
  CREATE INDEX ids_by_end ON ids (cell, ended) WHERE ended IS NOT NULL;

  CREATE TABLE dead_letters (
    serial INTEGER PRIMARY KEY AUTOINCREMENT,
    queue INTEGER NOT NULL,
    id TEXT NOT NULL,
    key TEXT,
    size INTEGER NOT NULL,
    time INTEGER NOT NULL,
    attempts INTEGER NOT NULL,
    reason TEXT NOT NULL,
    data TEXT NOT NULL
  ) STRICT;
  CREATE INDEX dead_letters_by_queue ON dead_letters (queue);
  CREATE INDEX dead_letters_by_id ON dead_letters (queue, id);

  CREATE TABLE records (
    space TEXT NOT NULL,
    key TEXT NOT NULL,
    version TEXT NOT NULL,
    began INTEGER NOT NULL,
    used INTEGER NOT NULL,
    data TEXT NOT NULL,
    PRIMARY KEY (space, key)
  ) STRICT;
  CREATE INDEX records_by_began ON records (space, began, key);
  CREATE INDEX records_by_used ON records (space, used, key);
  CREATE TABLE record_counts (space TEXT PRIMARY KEY, count INTEGER NOT NULL) STRICT, WITHOUT ROWID;
`;
