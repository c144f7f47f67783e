// Delivers webhooks: in order for each customer, with retries, and through a crash. README.md shows how to call it.
import { parseArgs } from "node:util";
import type { Behavior, Environment, Sentinel } from "@tidewell/core/promises";
import {
  Cells,
  HttpError,
  Httpx,
  Inactive,
  InvalidOption,
  MailboxFull,
  main,
  RetryAfter,
  Stopping,
} from "@tidewell/core/promises";
import { sqlite } from "@tidewell/core/store/sqlite";

export const sender: Behavior<{ deliver: { customer: string; url: string; body: unknown } }> = {
  async process({ id, payload }, { signal }) {
    const headers = { "content-type": "application/json", "idempotency-key": id };
    const body = JSON.stringify(payload.body);
    const response = await fetch(payload.url, { method: "POST", headers, body, redirect: "manual", signal });
    await response.body?.cancel();
    const pause = pauseOf(response);
    if (pause > 0) throw new RetryAfter(pause);
    if (!response.ok) throw new Error(`HTTP ${response.status}`);
  },
};

/** The milliseconds that a receiver asks for, in seconds or as a date, up to an hour. */
function pauseOf({ status, headers }: Response): number {
  const asked = status === 429 || status === 503 ? headers.get("retry-after") ?? "" : "";
  return Math.min(/^\d+$/.test(asked) ? 1000 * Number(asked) : Date.parse(asked) - Date.now(), 3_600_000);
}

function refuse(error: unknown): never {
  if (error instanceof MailboxFull) throw new HttpError(429, "Too many deliveries are waiting");
  if (error instanceof Stopping || error instanceof Inactive) throw new HttpError(503, "The sender is restarting");
  throw error instanceof InvalidOption ? new HttpError(400, error.message) : error;
}

export function routes(env: Environment) {
  return Httpx.routes({
    "/deliveries": Httpx.verbs({
      async POST(request, { json }) {
        const { customer, url, body = null } = Object(await json());
        if (typeof customer !== "string") throw new HttpError(400, '"customer" must be text');
        if (!/^https?:$/.test(URL.parse(url)?.protocol ?? "")) throw new HttpError(400, '"url" must be an HTTP URL');
        const id = request.headers.get("idempotency-key") || crypto.randomUUID();
        await env.emit("hooks", "deliver", { customer, url, body }, { id }).catch(refuse);
        return Response.json({ id }, { status: 202 }); // It is on disk by now.
      },
    }),
    "/deliveries/:id": Httpx.getOnly(async (_request, { params }) => {
      const fate = await env.fateOf("hooks", params.id).catch(refuse);
      if (!fate) throw new HttpError(404, "There is no such delivery");
      return Response.json({ fate });
    }),
    "/dead": Httpx.getOnly(async (_request, { query }) => {
      const after = Number(query.get("after")) || undefined;
      const letters = await env.listDeadLetters("hooks", { after }).catch(refuse);
      return Response.json(letters.map(({ serial, event, attempts, reason }) => {
        return { serial, id: event.id, ...event.payload, attempts, reason: String(reason) };
      }));
    }),
    "/dead/redrive": Httpx.verbs({ POST: async () => Response.json({ sent: await env.redrive("hooks") }) }),
  });
}

async function start(root: Sentinel) {
  const { values: flags } = parseArgs({
    options: {
      port: { type: "string", default: "8000" },
      file: { type: "string", default: "webhooks.db" },
      backlog: { type: "string", default: "100000" },
      delay: { type: "string", default: "1000" },
      rate: { type: "string" },
      only: { type: "string" },
      inspector: { type: "string" },
    },
  });
  if (![undefined, "web", "worker"].includes(flags.only)) throw new Error('--only takes "web" or "worker"');
  const env = await root.own(Cells.environment());
  const isUrl = /^postgres(ql)?:/.test(flags.file);
  const store = isUrl ? (await import("@tidewell/core/store/postgres")).postgres(flags.file) : sqlite(flags.file);
  const queue = { store, capacity: Number(flags.backlog), overflow: "refuse" } as const;
  if (flags.only === "web") await env.connect("hooks", queue);
  else {
    await env.startCell("hooks", sender, {
      ...queue,
      key: (event) => event.payload.customer,
      concurrency: 64,
      limits: flags.rate ? [{ by: (event) => event.payload.customer, rate: Number(flags.rate), per: "1 second" }] : [],
      timeout: "10 seconds",
      retry: { attempts: 6, delay: Number(flags.delay), maxDelay: "1 minute" },
    });
  }
  if (flags.inspector) {
    const { inspector } = await import("@tidewell/core/httpx/inspector");
    const address = { name: "inspector", hostname: "127.0.0.1", port: Number(flags.inspector) };
    await root.own(Httpx.serve(inspector(root, { actions: true }), address));
  }
  if (flags.only === "worker") return console.log("Sending deliveries");
  const server = await root.own(Httpx.serve(routes(env), { hostname: "127.0.0.1", port: Number(flags.port) }));
  console.log(`Taking deliveries at ${server.url}`);
}

if (import.meta.main) main(start);
