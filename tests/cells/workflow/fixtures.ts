import {
  Behaviors,
  Cells,
  type Environment,
  type Store,
  type Untyped,
  type WorkflowContext,
} from "@tidewell/core/promises";
import { memory } from "@tidewell/core/store/memory";
import { freshSqlite } from "../../store/sqlite_fixtures.ts";
import { eventually } from "../../support/harness.ts";
import { freshPostgres, hasPostgres } from "../../support/postgres.ts";

export type Body = (event: Untyped, context: WorkflowContext) => unknown;

/** A test on SQLite, on PostgreSQL, and on a store in memory, or with `storeless` on none. */
export function onEach(name: string, body: (store: Store) => Promise<void>, storeless = false) {
  Deno.test(`memory: ${name}`, () => body(storeless ? undefined! : memory()));
  for (
    const [kind, fresh, ignore] of [["sqlite", freshSqlite, false], ["postgres", freshPostgres, !hasPostgres]] as const
  ) {
    Deno.test(`${kind}: ${name}`, { ignore }, async () => {
      await using made = await fresh();
      await body(made.store);
    });
  }
}

/** An environment whose cell "flow" runs `body`. */
export async function serving(store: Store | undefined, body: Body, { version, ...options }: Untyped = {}) {
  const env = await Cells.environment({ onDeadLetter() {}, stopTimeout: 300 });
  await env.startCell("flow", Behaviors.workflow(body, { version }), { store, ...options });
  return env;
}

export const begin = (env: Environment, id = "run", payload?: unknown) => env.emit("flow", "go", payload, { id });
export const result = (env: Environment, id = "run") => env.resultOf("flow", id);

export const stepsOf = async (env: Environment, id = "run") =>
  (await env.getEvent("flow", id))!.steps!.map(({ kind, name, state }) =>
    `${kind === "undo" ? "undo " : ""}${name} ${state}`
  );

/** Waits until the run is suspended, and has a step in this state. */
export const suspendedAt = (env: Environment, step: string, id = "run") =>
  eventually(async () =>
    (await env.getEvent("flow", id))?.state === "suspended" && (await stepsOf(env, id)).includes(step)
  );

export const untilAborted = ({ signal }: { signal: AbortSignal }) =>
  new Promise((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
