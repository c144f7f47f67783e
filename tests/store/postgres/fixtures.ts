import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { Changes, storeOption } from "../../../store/internal.ts";
import type { Store } from "../../../store/mod.ts";
import { hasPostgres } from "../../support/postgres.ts";

export const ALL = { rows: 1000, bytes: 1e9 };

/** A test that is skipped where there is no PostgreSQL. */
export function test(name: string, body: (context: Deno.TestContext) => Promise<void>) {
  Deno.test(`postgres: ${name}`, { ignore: !hasPostgres }, body);
}

/** Looks again and again until something holds. It is for what other processes and the server do. */
export async function eventually(holds: () => unknown, seconds = 90) {
  for (const due = performance.now() + 1000 * seconds; !await holds(); await sleep(20)) {
    assert(performance.now() < due, `it never came to ${holds}`);
  }
}

export const connect = (store: Store) => storeOption("store", store).connect();

/** A session that has joined a cell and owns none of it. */
export async function memberOf(store: Store, name = '"orders"') {
  const session = await connect(store);
  const { cell, queues } = await session.join(name);
  let serial = 0;
  const member = {
    session,
    cell,
    queues,
    signals: 0,
    commit: (lists: Partial<Changes>) => session.commit(Object.assign(new Changes(++serial), lists)),
    status: async () => (await session.poll()).cells[0],
    [Symbol.asyncDispose]: () => session.close(),
  };
  session.onSignal(() => member.signals++);
  return member;
}
