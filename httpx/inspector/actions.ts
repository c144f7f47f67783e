import { setTimeout as sleep } from "node:timers/promises";
import { Effect } from "../../loop/effect.ts";
import type { Queue } from "../../cells/operator/internal.ts";
import { describe, fork, printable } from "../../loop/internal.ts";
import { type HandlerContext, HttpError, type HttpHandler, Httpx, type Router } from "../mod.ts";
import { mayAct } from "./access/guard.ts";
import { counted } from "./page/widgets.ts";
import { nodesOf } from "./sampling/part_sample.ts";
import type { Sampler } from "./sampling/sampler.ts";
import type { Stores } from "./sampling/stores.ts";

/** How many milliseconds an answer waits for a part to be ready again. The restart goes on after that. */
const RESTART_PATIENCE = 3000;

/** For how many milliseconds a part must then run, for its restart to count as done. */
const PROBATION = 300;

const MOST_PICKED = 1000;

type Fields = Readonly<Record<string, unknown>>;

/** What can be done to a cell. Each says in a sentence what it has done. */
const ON_CELLS: Readonly<Record<string, (queue: Queue, fields: Fields) => Promise<string>>> = {
  redrive: async (queue, fields) => `Sent ${await clear(queue, "redrive", fields)} again`,
  drop: async (queue, fields) => `Dropped ${await clear(queue, "drop", fields)}`,
  runNow: async (queue, fields) => `Ran ${await act(queue, "runNow", fields)} now`,
  cancel: async (queue, fields) => `Cancelled ${await act(queue, "cancel", fields)}`,
  pause: (queue) => queue.setPaused(true).then(() => `Paused "${queue.cell}"`),
  resume: (queue) => queue.setPaused(false).then(() => `Resumed "${queue.cell}"`),
};

/** The route that changes something. It takes JSON by POST, from the inspector's own origin or from no browser. */
export function actionRoute(stores: Stores, sampler: Sampler): Router {
  const { settings } = stores;
  const post: HttpHandler = async (request, context) => {
    if (settings.actions === false) throw new HttpError(403, "The inspector is read-only without the option actions");
    if (!await mayAct(settings.actions, request, context)) {
      throw new HttpError(403, "The inspector does not let this request act");
    }
    const { action } = context.params;
    const names = ["restart", ...Object.keys(ON_CELLS)];
    if (!names.includes(action)) throw new HttpError(404, `The actions are ${names.join(", ")}`);
    const fields = await fieldsOf(request, context);
    // It is no fiber of the request, so an operator who closes the page does not leave it half done.
    const doing = action === "restart" ? restart(stores, sampler, fields.part) : onCell(stores, action, fields);
    const message = await doing.catch(conflict).finally(() => sampler.expire());
    fork(settings.root.services, Effect.logWarning(`The inspector: ${printable(message)}`));
    return Response.json({ message });
  };
  return Httpx.wrap(Httpx.routes({ "/:action": Httpx.verbs({ POST: post }) }), Httpx.csrf());
}

async function fieldsOf({ headers }: Request, context: HandlerContext): Promise<Record<string, unknown>> {
  // A form cannot send this type, so even a browser that names no origin cannot be made to act.
  if (!/^application\/json\s*(;|$)/i.test(headers.get("content-type") ?? "")) {
    throw new HttpError(415, "An action takes application/json");
  }
  return Object(await context.json());
}

async function restart({ settings: { root }, discovery }: Stores, sampler: Sampler, id: unknown): Promise<string> {
  if (typeof id !== "string") throw new HttpError(400, '"part" must be the id of a row of the tree');
  const part = discovery.partWith(id);
  if (part === undefined) throw new HttpError(404, `There is no part with the id ${describe(id, 80)}`);
  if (part === root) throw new HttpError(409, "The root cannot be restarted from here");
  if (part.kind === "resource") throw new HttpError(409, "A resource cannot be started again");
  await Effect.runPromiseWith(root.services)(Effect.timeoutOption(part.restart, RESTART_PATIENCE));
  const { life } = part;
  if (part.status === "stopping" || (part.status === "running" && !life.isReady)) return `"${part.name}" is restarting`;
  await sleep(PROBATION);
  sampler.expire();
  const row = nodesOf((await sampler.latest()).trees).find((node) => node.id === id);
  const hasFailed = row?.lastError && (part.life !== life || life.retries?.count || row.status !== "running");
  if (hasFailed) throw new HttpError(409, `"${part.name}" has failed again: ${row.lastError}`);
  return `Restarted "${part.name}"`;
}

async function onCell(stores: Stores, action: string, fields: Fields): Promise<string> {
  const { cell } = fields;
  const [store, environment] = [fields.store, fields.environment].map((it) => typeof it === "string" ? it : undefined);
  if (typeof cell !== "string" || (store ?? environment) === undefined) {
    throw new HttpError(400, '"environment" and "cell", or "store" and "cell", must be strings');
  }
  const [queue] = await stores.queueAt({ store, environment, cell });
  return await ON_CELLS[action](queue, fields);
}

async function clear(
  queue: Queue,
  action: "redrive" | "drop",
  { ids, limit = Number.MAX_SAFE_INTEGER }: Fields,
): Promise<string> {
  if (typeof limit !== "number" || !Number.isSafeInteger(limit) || limit < 1) {
    throw new HttpError(400, '"limit" must be a whole number from 1');
  }
  const picked = ids === undefined ? undefined : listOf("ids", ids, (it) => typeof it === "string");
  return `${counted(await queue.clear(action, picked, limit), "dead letter")} of "${queue.cell}"`;
}

async function act(queue: Queue, action: "runNow" | "cancel", { serials }: Fields): Promise<string> {
  const picked = listOf("serials", serials, (it): it is number => Number.isSafeInteger(it));
  return `${counted(await queue.act(action, picked), "event")} of "${queue.cell}"`;
}

function listOf<Item>(name: string, given: unknown, isItem: (item: unknown) => item is Item): Item[] {
  if (Array.isArray(given) && given.length <= MOST_PICKED && given.every(isItem)) return given;
  throw new HttpError(400, `"${name}" must be a list of up to ${MOST_PICKED} ${name}`);
}

function conflict(error: unknown): never {
  throw error instanceof HttpError ? error : new HttpError(409, describe(error));
}
