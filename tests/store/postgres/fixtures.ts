import { Changes, storeOption } from "../../../store/internal.ts";
import type { Store } from "../../../store/mod.ts";
import { hasPostgres } from "../../support/postgres.ts";

export const ALL = { rows: 1000, bytes: 1e9 };

/** A test that is skipped where there is no PostgreSQL. */
export function test(name: string, body: (context: Deno.TestContext) => Promise<void>) {
  Deno.test(`postgres: ${name}`, { ignore: !hasPostgres }, body);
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
