import { parseArgs } from "node:util";

export const HELP = `tidewell finds the events in a store and acts on them, with or without a running service.

Usage: tidewell COMMAND [--store PATH_OR_URL] [--json]

  cells                     Lists the cells, with their workers and their events by state
  events CELL               Lists a cell's events, oldest first
                            [--state STATE] [--topic TOPIC] [--key KEY] [--after SERIAL] [--limit 50]
  show CELL ID              Shows an event, its last error, and the steps of a run
  emit CELL TOPIC [JSON]    Adds an event, and prints its id [--id ID]
  pause CELL                Lets a cell begin no more events, in any process
  resume CELL               Lets it go on
  cancel CELL ID...         Cancels events that have not ended
  retry CELL ID... | --all  Sends dead letters again, and runs events now that wait for a time
  drop CELL ID... | --all   Removes dead letters for good. --all means all dead letters, for retry too
  backup FILE               Copies the store into a new file. PostgreSQL needs pg_dump
  inspect                   Serves the inspector's page on this machine [--port 0] [--actions] [--payloads]

  --store   A SQLite file or a postgres:// URL. The default is the variable DATABASE_URL
  --json    Prints JSON in place of tables
  --yes     Does not ask before it cancels or drops several events, or ends the sleeps of a run

The exit code is 0 if all was done, 1 if something was not, and 2 if the command was wrong.`;

/** The command was wrong, and nothing was tried. */
export class UsageError extends Error {}

/** The command could not be carried out. */
export class Refusal extends Error {}

const TEXT = { type: "string" } as const;
const SWITCH = { type: "boolean" } as const;

/** The options, as they were typed. */
export type Flags =
  & Partial<Record<"store" | "state" | "topic" | "key" | "after" | "limit" | "id" | "port", string>>
  & Partial<Record<"help" | "json" | "yes" | "all" | "actions" | "payloads", boolean>>;

export function readArguments(args: ReadonlyArray<string>): { flags: Flags; words: string[] } {
  const options = {
    store: TEXT,
    state: TEXT,
    topic: TEXT,
    key: TEXT,
    after: TEXT,
    limit: TEXT,
    id: TEXT,
    port: TEXT,
    help: { ...SWITCH, short: "h" },
    json: SWITCH,
    yes: { ...SWITCH, short: "y" },
    all: SWITCH,
    actions: SWITCH,
    payloads: SWITCH,
  };
  try {
    const { values, positionals } = parseArgs({ args: [...args], options, allowPositionals: true });
    return { flags: values, words: positionals };
  } catch (error) {
    const [problem] = /^.*?(?=\.\s|$)/s.exec(Object(error).message)!;
    throw new UsageError(`${problem}. A word that begins with a dash goes after --, and such a value as --key=-x`);
  }
}

export function countFlag(
  flags: Flags,
  name: "after" | "limit" | "port",
  fallback: number,
  least: number,
  most: number,
): number {
  const text = flags[name] ?? String(fallback);
  if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
  throw new UsageError(`--${name} must be a whole number from ${least} to ${most}`);
}
