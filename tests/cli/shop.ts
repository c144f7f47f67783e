// A store with an event in each state, for the tests of the command line and of the page.
import { Behaviors, Cells, type Environment } from "@tidewell/core/promises";
import type { Store } from "@tidewell/core/loop";
import { freshSqlite } from "../store/sqlite_fixtures.ts";
import { eventually } from "../support/harness.ts";
import { freshPostgres, hasPostgres } from "../support/postgres.ts";

export const NASTY = "<img src=x onerror=alert(1)>\u001b[2J\u009b\u202e";

/** Each kind of store: whether it is missing, and how to make one with the text that names it. */
export const STORES = [
  ["SQLite", false, () => freshSqlite().then((fresh) => ({ ...fresh, place: fresh.path }))],
  ["PostgreSQL", !hasPostgres, () => freshPostgres().then((fresh) => ({ ...fresh, place: fresh.url }))],
] as const;

export async function openShop(store: Store) {
  const env = await Cells.environment({ id: "shop", onDeadLetter() {} });
  const mail = { isDown: true, sent: [] as string[] };
  const send = ({ id, topic }: { id: string; topic: string }) => {
    if (mail.isDown && topic !== "welcome") throw new Error(topic, { cause: new Error("The certificate has expired") });
    mail.sent.push(id);
  };
  const retry = {
    attempts: 2,
    delay: "1 hour",
    maxDelay: "1 hour",
    when: (it: Error) => it.message === "later",
  } as const;
  await env.startCell("mail", { process: send }, { store, key: ({ payload }) => payload.to, retry: retry as never });
  const checkout = Behaviors.workflow(async (_event, { step, call, waitFor }) => {
    await step("charge", () => "payment-1", { undo() {} });
    await call("greet", "mail", "welcome", { to: "zoe" });
    return await waitFor("approval", { timeout: "3 days" });
  });
  await env.startCell("checkout", checkout, { store });
  const limits = [{ by: () => "acme", rate: 1, per: "1 hour" }] as const;
  await env.startCell("calls", { process() {} }, { store, limits });
  await env.connect("orphan", { store });
  return { env, mail, [Symbol.asyncDispose]: () => env[Symbol.asyncDispose]() };
}

export async function fillShop(env: Environment): Promise<void> {
  await env.emit("mail", "welcome", { to: "ada" }, { id: "hello" });
  for (const n of [1, 2, 3]) await env.emit("mail", "receipt", { to: "bob", secret: NASTY }, { id: `receipt-${n}` });
  await env.emit("mail", NASTY, { to: "cy" }, { id: "odd" });
  await env.emit("mail", "later", { to: "dee" }, { id: "again" });
  await env.emit("mail", "welcome", { to: "ada" }, { delay: "1 day" });
  await env.emit("checkout", "order", null, { id: "order-17" });
  for (const n of [1, 2, 3]) await env.emit("calls", "call", n);
  await env.emit("orphan", "lost");
  await eventually(async () => (await env.getEvent("checkout", "order-17"))?.steps?.at(-1)?.name === "approval");
  await eventually(async () => (await env.listEvents("mail", { state: "dead" })).length === 4);
  await eventually(async () => (await env.getEvent("mail", "again"))?.state === "retrying");
}
