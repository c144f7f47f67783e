import * as Effect from "effect/Effect";
import { describe, fork, printable } from "../../loop/internal.ts";
import { type HandlerContext, HttpError, type HttpHandler, Httpx, type Router } from "../mod.ts";
import type { Discovery } from "./discovery.ts";
import { mayAct } from "./guard.ts";
import { counted } from "./page/widgets.ts";
import type { Sampler } from "./sampler.ts";
import type { Settings } from "./settings.ts";

/** How many milliseconds an answer waits for a part to be ready again. The restart goes on after that. */
const RESTART_PATIENCE = 3000;

/** Does something for the fields of a request's body, and says in a sentence what it has done. */
type Action = (fields: Readonly<Record<string, unknown>>) => Effect.Effect<string, unknown>;

/** The route that changes something. It takes JSON by POST, from the inspector's own origin or from no browser. */
export function actionRoute(settings: Settings, discovery: Discovery, sampler: Sampler): Router {
  const actions = actionsOf(settings, discovery);
  const log = (message: string): void => {
    fork(settings.root.services, Effect.logWarning(`The inspector: ${printable(message)}`));
  };
  const post: HttpHandler = async (request, context) => {
    if (settings.actions === false) throw new HttpError(403, "The inspector is read-only without the option actions");
    if (!await mayAct(settings.actions, request, context)) {
      throw new HttpError(403, "The inspector does not let this request act");
    }
    const action = actions.get(context.params.action);
    if (action === undefined) throw new HttpError(404, `The actions are ${[...actions.keys()].join(", ")}`);
    const doing = Effect.tap(action(await fieldsOf(request, context)), (message) => Effect.sync(() => log(message)));
    // An operator who closes the page does not leave an action half done.
    const message = await context.run(Effect.uninterruptible(Effect.mapError(doing, conflict)));
    sampler.expire();
    return Response.json({ message });
  };
  return Httpx.wrap(Httpx.routes({ "/:action": Httpx.verbs({ POST: post }) }), Httpx.csrf());
}

function actionsOf(settings: Settings, discovery: Discovery): Map<string, Action> {
  return new Map<string, Action>([
    ["restart", (fields) => restart(settings, discovery, fields.part)],
    ["redrive", (fields) => {
      const { environment, cell } = cellIn(discovery, fields);
      return Effect.map(environment.redrive(cell), (count) => `Sent ${letters(count, cell)} again`);
    }],
    ["drop", (fields) => {
      const { environment, cell } = cellIn(discovery, fields);
      return Effect.map(environment.dropDeadLetters(cell), (count) => `Dropped ${letters(count, cell)}`);
    }],
  ]);
}

async function fieldsOf({ headers }: Request, context: HandlerContext): Promise<Record<string, unknown>> {
  // A form cannot send this type, so even a browser that names no origin cannot be made to act.
  if (!/^application\/json\s*(;|$)/i.test(headers.get("content-type") ?? "")) {
    throw new HttpError(415, "An action takes application/json");
  }
  return Object(await context.json());
}

function restart({ root }: Settings, discovery: Discovery, id: unknown): Effect.Effect<string, unknown> {
  if (typeof id !== "string") throw new HttpError(400, '"part" must be the id of a row of the tree');
  const part = discovery.partWith(id);
  if (part === undefined) throw new HttpError(404, `There is no part with the id ${describe(id, 80)}`);
  if (part === root) throw new HttpError(409, "The root cannot be restarted from here");
  if (part.kind === "resource") throw new HttpError(409, "A resource cannot be started again");
  const ready = Effect.timeoutOption(Effect.interruptible(part.restart), RESTART_PATIENCE);
  return Effect.map(ready, () => {
    return part.status === "running" && part.life.isReady ? `Restarted "${part.name}"` : `"${part.name}" is restarting`;
  });
}

function cellIn(discovery: Discovery, { environment: name, cell }: Readonly<Record<string, unknown>>) {
  if (typeof name !== "string" || typeof cell !== "string") {
    throw new HttpError(400, '"environment" and "cell" must be strings');
  }
  const environment = discovery.find().environments.get(name)?.typed;
  if (environment?.hasCell(cell)) return { environment, cell };
  throw new HttpError(404, `There is no running cell ${describe(cell, 80)} in ${describe(name, 80)}`);
}

function letters(count: number, cell: string): string {
  return `${counted(count, "dead letter")} of "${cell}"`;
}

function conflict(error: unknown): HttpError {
  return new HttpError(409, describe(error));
}
