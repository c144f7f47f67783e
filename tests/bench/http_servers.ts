// The servers of the HTTP rows. Run with a side's name, this serves that side until its standard input closes.
import * as Effect from "effect/Effect";

/** 220 routes, half of them with a parameter, each with a path that it takes and the body that it answers. */
export const ROUTES = Array.from({ length: 55 }, (_, index) => `/api/v1/resource${index}`).flatMap((base) => [
  { pattern: base, path: base, id: "" },
  { pattern: `${base}/recent`, path: `${base}/recent`, id: "" },
  { pattern: `${base}/:id`, path: `${base}/4711`, id: "4711" },
  { pattern: `${base}/:id/comments`, path: `${base}/42/comments`, id: "42" },
]).map((route, index) => ({ ...route, label: `route ${index} `, body: `route ${index} ${route.id}` }));

/** What the bare server answers to everything. */
export const BARE_BODY = "route 100 42";

const listen = (handler: Deno.ServeHandler): number =>
  Deno.serve({ port: 0, hostname: "127.0.0.1", onListen() {} }, handler).addr.port;

async function tidewell(effects: boolean): Promise<number> {
  const { Httpx } = await import("@tidewell/core/httpx");
  const { open } = await import("@tidewell/core/loop");
  const table = Object.fromEntries(ROUTES.map(({ pattern, label, id }) => [
    pattern,
    effects
      ? Httpx.verbs({
        GET: (_request, context) => Effect.sync(() => new Response(id ? label + context.params.id : label)),
      })
      : Httpx.verbs({ GET: (_request, context) => new Response(id ? label + context.params.id : label) }),
  ]));
  return (await open(Httpx.serve(Httpx.routes(table), { port: 0, hostname: "127.0.0.1" }))).value.port;
}

/** What the `async` handlers ask for: Tidewell's through a cell, and Hono's as a plain function. */
const lookUp = (label: string, id: string | undefined): string => id ? label + id : label;

async function tidewellAsync(): Promise<number> {
  const { Cells, Httpx } = await import("@tidewell/core/promises");
  const env = await Cells.environment();
  const cell = await env.startCell("bodies", {
    process: (event) => event.respond(lookUp(event.payload.label, event.payload.id)),
  });
  const table = Object.fromEntries(ROUTES.map(({ pattern, label, id }) => [
    pattern,
    Httpx.verbs({
      GET: async (_request, context) =>
        new Response(await env.request(cell, "body?", { label, id: id && context.params.id })),
    }),
  ]));
  return (await Httpx.serve(Httpx.routes(table), { port: 0, hostname: "127.0.0.1" })).port;
}

const SERVERS = {
  tidewellAsync,
  tidewell: () => tidewell(false),
  tidewellEffect: () => tidewell(true),
  // It takes the request, as any server that does something must: without a parameter Deno makes none.
  bare: () => listen((_request) => new Response(BARE_BODY)),
  async hono() {
    const app = new (await import("hono")).Hono();
    for (const { pattern, label, id } of ROUTES) {
      app.get(pattern, (c) => c.text(id ? label + c.req.param("id") : label));
    }
    return listen(app.fetch);
  },
  async honoAsync() {
    const app = new (await import("hono")).Hono();
    for (const { pattern, label, id } of ROUTES) {
      app.get(pattern, async (c) => c.text(await lookUp(label, id && c.req.param("id"))));
    }
    return listen(app.fetch);
  },
  async httpRouter() {
    const HttpRouter = await import("effect/http/HttpRouter");
    const { text } = await import("effect/http/HttpServerResponse");
    const routes = ROUTES.map(({ pattern, label, id }) => {
      const answer = id ? Effect.map(HttpRouter.params, ({ id }) => text(label + id)) : Effect.sync(() => text(label));
      return HttpRouter.route("GET", pattern as `/${string}`, answer);
    });
    const { handler } = HttpRouter.toWebHandler(HttpRouter.addAll(routes), { disableLogger: true });
    return listen((request) => handler(request));
  },
};

/** The name of a side. */
export type ServerName = keyof typeof SERVERS;

if (import.meta.main) {
  console.log(await SERVERS[Deno.args[0] as ServerName]());
  await Deno.stdin.readable.pipeTo(new WritableStream());
  Deno.exit();
}
