-- The tables that service.ts left at its kill, from pg_dump. The lease is set back, and a start makes the functions.
CREATE SCHEMA tidewell;

CREATE TABLE tidewell.cells (
    id integer NOT NULL,
    name text NOT NULL COLLATE pg_catalog."C"
);

ALTER TABLE tidewell.cells ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME tidewell.cells_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE tidewell.commits (
    session uuid NOT NULL,
    serial bigint,
    call bigint NOT NULL,
    "time" timestamp with time zone NOT NULL
);

CREATE TABLE tidewell.dead_letters (
    cell integer NOT NULL,
    queue integer NOT NULL,
    serial bigint NOT NULL,
    "time" bigint NOT NULL,
    size integer NOT NULL,
    attempts integer NOT NULL,
    id text NOT NULL COLLATE pg_catalog."C",
    key text COLLATE pg_catalog."C",
    reason text NOT NULL,
    data text NOT NULL
);

ALTER TABLE tidewell.dead_letters ALTER COLUMN serial ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME tidewell.dead_letters_serial_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE tidewell.events (
    queue integer NOT NULL,
    size integer NOT NULL,
    seq bigint NOT NULL,
    "time" bigint NOT NULL,
    due bigint DEFAULT 0 NOT NULL,
    failures integer DEFAULT 0 NOT NULL,
    starts integer DEFAULT 0 NOT NULL,
    parked boolean DEFAULT false NOT NULL,
    key text COLLATE pg_catalog."C",
    name text COLLATE pg_catalog."C",
    data text NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0.01', autovacuum_vacuum_threshold='2000', vacuum_truncate='false', toast.vacuum_truncate='false');

CREATE TABLE tidewell.format (
    version integer NOT NULL
);

CREATE TABLE tidewell.ids (
    cell integer NOT NULL,
    id text NOT NULL COLLATE pg_catalog."C",
    fate text NOT NULL,
    ended bigint
)
WITH (autovacuum_vacuum_scale_factor='0.01', autovacuum_vacuum_threshold='2000', vacuum_truncate='false', toast.vacuum_truncate='false');

CREATE TABLE tidewell.outbox (
    queue integer NOT NULL,
    seq bigint NOT NULL,
    data text NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0.01', autovacuum_vacuum_threshold='2000', vacuum_truncate='false', toast.vacuum_truncate='false');

CREATE TABLE tidewell.queues (
    id integer NOT NULL,
    epoch bigint DEFAULT 0 NOT NULL,
    owner uuid,
    released boolean DEFAULT true NOT NULL
);

CREATE TABLE tidewell.record_counts (
    space text NOT NULL COLLATE pg_catalog."C",
    count bigint NOT NULL
);

CREATE TABLE tidewell.records (
    began bigint NOT NULL,
    used bigint NOT NULL,
    space text NOT NULL COLLATE pg_catalog."C",
    key text NOT NULL COLLATE pg_catalog."C",
    version text NOT NULL,
    data text NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0.01', autovacuum_vacuum_threshold='2000', vacuum_truncate='false', toast.vacuum_truncate='false');

CREATE TABLE tidewell.replies (
    session uuid NOT NULL,
    serial bigint NOT NULL,
    data text NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0.01', autovacuum_vacuum_threshold='2000', vacuum_truncate='false', toast.vacuum_truncate='false');

ALTER TABLE tidewell.replies ALTER COLUMN serial ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME tidewell.replies_serial_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE tidewell.sessions (
    id uuid NOT NULL,
    serial bigint NOT NULL,
    cells integer[] NOT NULL,
    expires timestamp with time zone NOT NULL
);

ALTER TABLE tidewell.sessions ALTER COLUMN serial ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME tidewell.sessions_serial_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE tidewell.states (
    queue integer NOT NULL,
    key text NOT NULL COLLATE pg_catalog."C",
    data text NOT NULL
)
WITH (fillfactor='80');

CREATE TABLE tidewell.timers (
    queue integer NOT NULL,
    size integer NOT NULL,
    due bigint NOT NULL,
    serial bigint NOT NULL,
    key text COLLATE pg_catalog."C",
    name text COLLATE pg_catalog."C",
    data text NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0.01', autovacuum_vacuum_threshold='2000', vacuum_truncate='false', toast.vacuum_truncate='false');

ALTER TABLE tidewell.timers ALTER COLUMN serial ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME tidewell.timers_serial_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE tidewell.usage (
    cell integer NOT NULL,
    session uuid NOT NULL,
    events bigint NOT NULL,
    timers bigint NOT NULL,
    bytes bigint NOT NULL,
    dead_letters bigint NOT NULL
);

INSERT INTO tidewell.cells OVERRIDING SYSTEM VALUE VALUES
	(1, '"values"'),
	(2, '"window"'),
	(3, '"batch"'),
	(4, '"jobs"');

INSERT INTO tidewell.commits VALUES
	('48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', 19, 13, '2026-12-24 19:57:34.851383+00');

INSERT INTO tidewell.dead_letters OVERRIDING SYSTEM VALUE VALUES
	(4, 74, 1, 1798142254613, 61, 1, '"fail"', '"fail"', '{"v":1,"error":"RangeError","message":"for good","stack":"RangeError: for good\n    at Object.process (file:///srv/tidewell/tests/store/samples/service.ts:48:48)\n    at file:///srv/tidewell/promises/cells/adapter.ts:69:53\n    at runInAsyncContext (file:///srv/tidewell/loop/base/async_context.ts:59:12)\n    at AsyncSlot.run (file:///srv/tidewell/loop/base/async_slot.ts:54:12)\n    at callAs (file:///srv/tidewell/promises/base/caller.ts:36:18)\n    at ContextView.enter (file:///srv/tidewell/promises/cells/context_view.ts:25:12)\n    at Object.process (file:///srv/tidewell/promises/cells/adapter.ts:69:26)\n    at DurableAttempt.process (file:///srv/tidewell/cells/work/attempt.ts:76:51)\n    at dispatch (file:///srv/tidewell/cells/durable/durable_executor.ts:390:46)\n    at DurableExecutor.call (file:///srv/tidewell/cells/durable/durable_executor.ts:242:49)"}', '{"v":1,"id":"fail","topic":"fail","payload":0,"claimed":true}');

INSERT INTO tidewell.events VALUES
	(77, 61, 2, 1798142254725, 0, 0, 0, false, '"hang"', NULL, '{"v":1,"id":"hang","topic":"hang","payload":0,"claimed":true}'),
	(70, 63, 1, 1798142254632, 7846142254712, 1, 0, false, '"retry"', NULL, '{"v":1,"id":"retry","topic":"retry","payload":0,"claimed":true}'),
	(77, 63, 3, 1798142254799, 0, 0, 0, false, '"hang"', NULL, '{"v":1,"id":"hang 2","topic":"hang","payload":0,"claimed":true}');

INSERT INTO tidewell.format VALUES
	(1);

INSERT INTO tidewell.ids VALUES
	(4, '"done"', 'done', 1798142254530),
	(4, '"retry"', 'waiting', NULL),
	(4, '"fail"', 'dead', NULL),
	(4, '"hang"', 'waiting', NULL),
	(4, '"hang 2"', 'waiting', NULL),
	(4, '"later"', 'waiting', NULL);

INSERT INTO tidewell.outbox VALUES
	(32, 4, '{"v":1,"id":"62b02e2d0ad5e7-7","topic":"window","payload":{"start":0,"end":10,"events":[{"$":"event","v":[["topic","n"],["payload",1],["id","62b02e2d0ad5e7-2"]]},{"$":"event","v":[["topic","n"],["payload",2],["id","62b02e2d0ad5e7-4"]]}],"closedBy":"time"},"to":["sink"]}');

INSERT INTO tidewell.queues VALUES
	(16, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(17, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(18, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(19, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(20, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(21, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(22, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(23, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(24, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(25, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(26, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(27, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(28, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(29, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(30, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(31, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(32, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(33, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(34, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(35, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(36, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(37, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(38, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(39, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(40, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(41, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(42, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(43, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(44, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(45, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(46, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(47, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(48, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(49, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(50, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(51, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(52, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(53, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(54, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(55, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(56, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(57, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(58, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(59, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(60, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(61, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(62, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(63, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(64, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(65, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(66, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(67, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(68, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(69, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(70, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(71, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(72, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(73, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(74, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(75, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(76, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(77, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(78, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false),
	(79, 1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', false);

INSERT INTO tidewell.record_counts VALUES
	('scenes:"sessions"', 1);

INSERT INTO tidewell.records VALUES
	(1798142253691, 1798142313691, 'scenes:"sessions"', 'oT3RhjzoEc-39td1SJG-rOKakqnzEseDTo9A2LOO2FY', '3c69f038-b4e6-4be0-9f8e-02ffc985b99b', '{"v":1,"id":"d7a3d865-9863-4f07-957c-48d6586b9076","serial":2,"props":[["note","\"kept\""]],"flags":[],"lowered":[],"tickets":[]}');

INSERT INTO tidewell.sessions OVERRIDING SYSTEM VALUE VALUES
	('48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', 1, '{1,2,3,4}', '2000-01-01 00:00:00+00');

INSERT INTO tidewell.states VALUES
	(19, '"k\"\u0000"', '{"v":1,"state":{"text":"a \"b\" \u0000 \ud800 ü","none":{"$":"undefined"},"numbers":[1.5,{"$":"number","v":"-0"},{"$":"number","v":"NaN"},{"$":"number","v":"Infinity"},{"$":"bigint","v":"1180591620717411303424"}],"date":{"$":"date","v":"1970-01-02T00:00:00.000Z"},"bytes":{"$":"bytes","v":"AP8="},"set":{"$":"set","v":[1]},"map":{"$":"map","v":[[{"$":"object","v":[["$",1]]},{"$":"dictionary","v":[]}]]},"payload":{"$":"payload","v":[["a",1]]}}}'),
	(32, '', '{"v":1,"state":{"version":1,"kind":"window","state":{"processed":3,"alarm":{"$":"undefined"},"held":{"timeline":{"newest":11,"front":{"$":"number","v":"-Infinity"},"frontSeenAt":0,"sources":{"$":"undefined"}},"windows":[[{"$":"undefined"},10,20,[["n",11,"62b02e2d0ad5e7-5"]]]]}}}}'),
	(48, '', '{"v":1,"state":{"version":1,"kind":"batch","state":{"processed":1,"alarm":7846142254365,"held":{"start":1798142254365,"events":[["n","first","62b02e2d0ad5e7-6"]]}}}}');

INSERT INTO tidewell.timers OVERRIDING SYSTEM VALUE VALUES
	(19, 48, 7846142253836, 1, '"k\"\u0000"', '"reminder"', '{"v":1,"id":"62b02e2d0ad5e7-3","topic":"remind"}'),
	(48, 61, 7846142254365, 2, NULL, 'alarm', '{"v":1,"id":"62b02e2d0ad5e7-8","topic":"alarm!","alarm":true}'),
	(77, 62, 7846142254814, 3, '"done"', NULL, '{"v":1,"id":"later","topic":"done","payload":0,"claimed":true}');

INSERT INTO tidewell.usage VALUES
	(1, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', 0, 1, 48, 0),
	(2, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', 0, 0, 0, 0),
	(3, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', 0, 1, 61, 0),
	(4, '48d2787e-b7f4-4975-8ae0-07f4daf7e5f0', 3, 1, 249, 1);

SELECT pg_catalog.setval('tidewell.cells_id_seq', 4, true);

SELECT pg_catalog.setval('tidewell.dead_letters_serial_seq', 1, true);

SELECT pg_catalog.setval('tidewell.replies_serial_seq', 1, false);

SELECT pg_catalog.setval('tidewell.sessions_serial_seq', 13, true);

SELECT pg_catalog.setval('tidewell.timers_serial_seq', 3, true);

ALTER TABLE ONLY tidewell.cells
    ADD CONSTRAINT cells_name_key UNIQUE (name);

ALTER TABLE ONLY tidewell.cells
    ADD CONSTRAINT cells_pkey PRIMARY KEY (id);

ALTER TABLE ONLY tidewell.commits
    ADD CONSTRAINT commits_pkey PRIMARY KEY (session);

ALTER TABLE ONLY tidewell.dead_letters
    ADD CONSTRAINT dead_letters_pkey PRIMARY KEY (cell, serial);

ALTER TABLE ONLY tidewell.events
    ADD CONSTRAINT events_pkey PRIMARY KEY (queue, seq);

ALTER TABLE ONLY tidewell.ids
    ADD CONSTRAINT ids_pkey PRIMARY KEY (cell, id);

ALTER TABLE ONLY tidewell.outbox
    ADD CONSTRAINT outbox_pkey PRIMARY KEY (queue, seq);

ALTER TABLE ONLY tidewell.queues
    ADD CONSTRAINT queues_pkey PRIMARY KEY (id);

ALTER TABLE ONLY tidewell.record_counts
    ADD CONSTRAINT record_counts_pkey PRIMARY KEY (space);

ALTER TABLE ONLY tidewell.records
    ADD CONSTRAINT records_pkey PRIMARY KEY (space, key);

ALTER TABLE ONLY tidewell.replies
    ADD CONSTRAINT replies_pkey PRIMARY KEY (session, serial);

ALTER TABLE ONLY tidewell.sessions
    ADD CONSTRAINT sessions_pkey PRIMARY KEY (id);

ALTER TABLE ONLY tidewell.states
    ADD CONSTRAINT states_pkey PRIMARY KEY (queue, key);

ALTER TABLE ONLY tidewell.timers
    ADD CONSTRAINT timers_pkey PRIMARY KEY (queue, due, serial);

ALTER TABLE ONLY tidewell.usage
    ADD CONSTRAINT usage_pkey PRIMARY KEY (cell, session);

CREATE INDEX dead_letters_by_id ON tidewell.dead_letters USING btree (id);

CREATE INDEX events_by_key ON tidewell.events USING btree (key, queue, seq) WHERE (key IS NOT NULL);

CREATE INDEX events_by_name ON tidewell.events USING btree (queue, name, COALESCE(key, ''::text)) WHERE (name IS NOT NULL);

CREATE INDEX ids_by_end ON tidewell.ids USING btree (cell, ended) WHERE (ended IS NOT NULL);

CREATE INDEX parked_by_due ON tidewell.events USING btree (queue, due) WHERE parked;

CREATE INDEX parked_by_key ON tidewell.events USING btree (queue, COALESCE(key, ''::text)) WHERE parked;

CREATE INDEX records_by_began ON tidewell.records USING btree (space, began, key);

CREATE INDEX records_by_used ON tidewell.records USING btree (space, used, key);

CREATE INDEX timers_by_name ON tidewell.timers USING btree (queue, name, COALESCE(key, ''::text)) WHERE (name IS NOT NULL);
