/** The version of the tables, and of what their columns hold. It stands in the table `format`. */
export const VERSION = 1;

/** How many queues a cell has. Those of cell `n` are numbered from `n * QUEUES`, so this is part of the format. */
export const QUEUES = 16;

/**
 * For tables whose rows come and go. They are vacuumed after a fixed number of changes, however large the backlog, and
 * never truncated, which would lock them.
 */
const CHURNING = `WITH (autovacuum_vacuum_scale_factor = 0.01, autovacuum_vacuum_threshold = 2000,
  vacuum_truncate = false, toast.vacuum_truncate = false)`;

/**
 * The tables of a new schema. `docs/postgres.md` explains them. A query that asks for `coalesce(key, '')` cannot be
 * planned on `events_by_key`, where it would walk a key's whole backlog.
 */
export const TABLES: string = `
  CREATE TABLE format (version integer NOT NULL);
  INSERT INTO format VALUES (${VERSION});

  CREATE TABLE sessions (
    id uuid PRIMARY KEY,
    serial bigint GENERATED ALWAYS AS IDENTITY,
    cells integer[] NOT NULL,
    expires timestamptz NOT NULL
  );

  CREATE TABLE commits (
    session uuid PRIMARY KEY,
    serial bigint,
    call bigint NOT NULL,
    time timestamptz NOT NULL
  );

  CREATE TABLE cells (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text COLLATE "C" NOT NULL UNIQUE
  );

  CREATE TABLE queues (
    id integer PRIMARY KEY,
    epoch bigint NOT NULL DEFAULT 0,
    owner uuid,
    released boolean NOT NULL DEFAULT true
  );

  CREATE TABLE usage (
    cell integer NOT NULL,
    session uuid NOT NULL,
    events bigint NOT NULL,
    timers bigint NOT NULL,
    bytes bigint NOT NULL,
    dead_letters bigint NOT NULL,
    PRIMARY KEY (cell, session)
  );

  CREATE TABLE events (
    queue integer NOT NULL,
    size integer NOT NULL,
    seq bigint NOT NULL,
    time bigint NOT NULL,
    due bigint NOT NULL DEFAULT 0,
    failures integer NOT NULL DEFAULT 0,
    starts integer NOT NULL DEFAULT 0,
    parked boolean NOT NULL DEFAULT false,
    key text COLLATE "C",
    name text COLLATE "C",
    data text NOT NULL,
    PRIMARY KEY (queue, seq)
  ) ${CHURNING};
  CREATE INDEX events_by_key ON events (key, queue, seq) WHERE key IS NOT NULL;
  CREATE INDEX events_by_name ON events (queue, name, coalesce(key, '')) WHERE name IS NOT NULL;
  CREATE INDEX parked_by_due ON events (queue, due) WHERE parked;
  CREATE INDEX parked_by_key ON events (queue, coalesce(key, '')) WHERE parked;

  CREATE TABLE timers (
    queue integer NOT NULL,
    size integer NOT NULL,
    due bigint NOT NULL,
    serial bigint GENERATED ALWAYS AS IDENTITY,
    key text COLLATE "C",
    name text COLLATE "C",
    data text NOT NULL,
    PRIMARY KEY (queue, due, serial)
  ) ${CHURNING};
  CREATE INDEX timers_by_name ON timers (queue, name, coalesce(key, '')) WHERE name IS NOT NULL;

  CREATE TABLE states (
    queue integer NOT NULL,
    key text COLLATE "C" NOT NULL,
    data text NOT NULL,
    PRIMARY KEY (queue, key)
  ) WITH (fillfactor = 80);

  CREATE TABLE outbox (
    queue integer NOT NULL,
    seq bigint NOT NULL,
    data text NOT NULL,
    PRIMARY KEY (queue, seq)
  ) ${CHURNING};

  CREATE TABLE ids (
    cell integer NOT NULL,
    id text COLLATE "C" NOT NULL,
    fate text NOT NULL,
    ended bigint,
    PRIMARY KEY (cell, id)
  ) ${CHURNING};
  CREATE INDEX ids_by_end ON ids (cell, ended) WHERE ended IS NOT NULL;

  CREATE TABLE dead_letters (
    cell integer NOT NULL,
    queue integer NOT NULL,
    serial bigint GENERATED ALWAYS AS IDENTITY,
    time bigint NOT NULL,
    size integer NOT NULL,
    attempts integer NOT NULL,
    id text COLLATE "C" NOT NULL,
    key text COLLATE "C",
    reason text NOT NULL,
    data text NOT NULL,
    PRIMARY KEY (cell, serial)
  );
  CREATE INDEX dead_letters_by_id ON dead_letters (id);

  CREATE TABLE replies (
    session uuid NOT NULL,
    serial bigint GENERATED ALWAYS AS IDENTITY,
    data text NOT NULL,
    PRIMARY KEY (session, serial)
  ) ${CHURNING};

  CREATE TABLE records (
    began bigint NOT NULL,
    used bigint NOT NULL,
    space text COLLATE "C" NOT NULL,
    key text COLLATE "C" NOT NULL,
    version text NOT NULL,
    data text NOT NULL,
    PRIMARY KEY (space, key)
  ) ${CHURNING};
  CREATE INDEX records_by_began ON records (space, began, key);
  CREATE INDEX records_by_used ON records (space, used, key);

  CREATE TABLE record_counts (
    space text COLLATE "C" PRIMARY KEY,
    count bigint NOT NULL
  );
`;
