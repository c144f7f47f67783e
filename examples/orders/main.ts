// Takes orders over HTTP, and runs each as a workflow. README.md shows how to call it.
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import type { Environment, EventRecord, Sentinel } from "@tidewell/core/promises";
import { Cells, HttpError, Httpx, InvalidOption, main, UnknownEvent } from "@tidewell/core/promises";
import { sqlite } from "@tidewell/core/store/sqlite";
import { type Services, startCheckout } from "./checkout.ts";

/** They stand in for a payment provider and a converter. */
const services: Services = {
  charge: (cents, key) => sleep(50, `payment ${key.slice(0, 8)} of ${cents}`),
  refund: (payment) => sleep(50).then(() => console.log(`Refunded ${payment}`)),
  convert: (page) => sleep(100, `${page}.pdf`),
};

function refuse(error: unknown): never {
  if (error instanceof UnknownEvent) throw new HttpError(404, "There is no such open order");
  throw error instanceof InvalidOption ? new HttpError(400, error.message) : error;
}

function progressOf({ state, result, error, steps = [] }: EventRecord) {
  return {
    state,
    result,
    error: error && String(error),
    steps: steps.map(({ kind, name, state }) => ({ kind, name, state })),
  };
}

function routes(env: Environment) {
  const find = async (id: string) =>
    await env.getEvent("checkout", id).catch(refuse) ?? refuse(new HttpError(404, "There is no such order"));
  async function* follow(id: string) {
    for await (const record of env.watch("checkout", id)) yield { data: progressOf(record) };
  }

  return Httpx.routes({
    "/orders/:id": Httpx.verbs({
      async PUT(_request, { params, json }) {
        const { cents, pages } = Object(await json());
        if (!Number.isSafeInteger(cents) || cents <= 0) {
          throw new HttpError(400, '"cents" must be a whole number above 0');
        }
        if (
          !Array.isArray(pages) || pages.length > 1000 ||
          !pages.every((page) => typeof page === "string" && /^[\w-]{1,100}$/.test(page))
        ) {
          throw new HttpError(400, '"pages" must be a list of up to 1,000 names');
        }
        const isNew = await env.emit("checkout", "order", { cents, pages }, { id: params.id }).catch(refuse);
        return new Response(null, { status: isNew ? 202 : 200 });
      },
      GET: async (_request, { params }) => Response.json(progressOf(await find(params.id))),
      async DELETE(_request, { params }) {
        const count = await env.cancel("checkout", { ids: [params.id] }).catch(refuse);
        if (count === 0) throw new HttpError(404, "There is no such open order");
        return new Response(null, { status: 202 });
      },
    }),
    "/orders/:id/progress": Httpx.getOnly(async (_request, { params, events }) =>
      events(follow((await find(params.id)).id))
    ),
    "/orders/:id/approval": Httpx.verbs({
      async POST(_request, { params, json }) {
        const { by } = Object(await json());
        if (typeof by !== "string") throw new HttpError(400, '"by" must be text');
        await env.notify("checkout", params.id, "approval", { by }, { id: "approval" }).catch(refuse);
        return new Response(null, { status: 202 });
      },
    }),
  });
}

async function start(root: Sentinel) {
  const { values: flags } = parseArgs({
    options: {
      port: { type: "string", default: "8000" },
      file: { type: "string", default: "orders.db" },
      only: { type: "string" },
    },
  });
  if (![undefined, "web", "worker"].includes(flags.only)) throw new Error('--only takes "web" or "worker"');
  const env = await root.own(Cells.environment());
  const store = sqlite(flags.file);
  if (flags.only === "web") await env.connect("checkout", { store });
  else await startCheckout(env, store, services);
  if (flags.only === "worker") return console.log("Working on orders");
  const server = await root.own(Httpx.serve(routes(env), { hostname: "127.0.0.1", port: Number(flags.port) }));
  console.log(`Taking orders at ${server.url}`);
}

main(start);
