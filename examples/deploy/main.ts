/// <reference lib="deno.unstable" />
// A service for Deno Deploy. Users log in and post notes, and each note is passed on to a webhook until that takes it.
// Sessions and notes are in a store, so any instance can answer any request, and a stop loses nothing.
//
//   deno run -A examples/deploy/main.ts
//   curl -c jar -d ada localhost:8000/login
//   curl -b jar -d hello localhost:8000/notes
//
// DATABASE_URL picks PostgreSQL in place of the file notes.db, which Deploy refuses. Without HOOK_URL, notes are printed.
import { Cells, type Environment, HttpError, Httpx, main, Scene } from "@tidewell/core/promises";

const { DATABASE_URL, HOOK_URL, PORT = "8000" } = Deno.env.toObject();
const store = DATABASE_URL
  ? (await import("@tidewell/core/store/postgres")).postgres(DATABASE_URL)
  : (await import("@tidewell/core/store/sqlite")).sqlite("notes.db");

const User = Scene.key<string>("user");
const Posts = Scene.key<number>("posts");
const started = Promise.withResolvers<Environment>();

// Deploy stops an instance that gets no requests. This starts one each minute, and keeps it up for the work that is due.
// Elsewhere Deno.cron needs a flag, and a process that stays up has no use for it.
Deno.cron?.("pass on notes", "* * * * *", async () => {
  await (await started.promise).drain({ signal: AbortSignal.timeout(50_000) });
});

main(async (root) => {
  const sessions = await root.own(Scene.registry({ store, name: "sessions", inactivity: "7 days" }));
  const env = await root.own(Cells.environment());

  const hooks = await env.startCell<{ note: { user: string; text: string } }>("hooks", {
    async process({ id, payload }, { signal }) {
      if (!HOOK_URL) return console.log(`${payload.user} wrote ${JSON.stringify(payload.text)}`);
      // An instance may be killed after the call and before its commit. The id lets the receiver spot the repeat.
      const headers = { "content-type": "application/json", "idempotency-key": encodeURIComponent(`${id}`) };
      const response = await fetch(HOOK_URL, { method: "POST", headers, body: JSON.stringify(payload), signal });
      await response.body?.cancel();
      if (!response.ok) throw new Error(`The webhook answered ${response.status}`);
    },
  }, {
    store,
    key: ({ payload }) => payload.user,
    concurrency: 16,
    // SIGKILL comes 5 seconds after SIGINT. This and the server's `drainTimeout` must fit in between.
    timeout: "2 seconds",
    retry: { attempts: 20, delay: "500 millis", maxDelay: "10 minutes" },
  });
  started.resolve(env);

  const router = Httpx.routes({
    "/login": Httpx.verbs({
      async POST(_request, { session, text }) {
        const user = (await text()).trim();
        if (!/^\w{1,30}$/.test(user)) throw new HttpError(400, "A name has 1 to 30 letters or digits");
        await (await session.renew()).store(User, user);
        return new Response(null, { status: 204 });
      },
    }),
    "/notes": Httpx.verbs({
      async POST(request, { session, text }) {
        const scene = await session.find();
        if (!scene) throw new HttpError(401, "Log in first");
        const user = await scene.fetch(User);
        // A client that got no answer sends its note again with the same key, and the cell takes it once.
        const key = request.headers.get("idempotency-key") ?? crypto.randomUUID();
        if (key.length > 100) throw new HttpError(400, "An Idempotency-Key has at most 100 characters");
        await env.emit(hooks, "note", { user, text: await text() }, { id: `${user}:${key}` });
        const posts = await scene.update(Posts, (count) => count + 1, { initial: 0 });
        return Response.json({ user, posts }, { status: 202 });
      },
    }),
  });

  const middleware = [Httpx.csrf(), Httpx.sessions(sessions)];
  const server = await root.own(Httpx.serve(router, { port: Number(PORT), drainTimeout: "2 seconds", middleware }));
  console.log(`Listening on ${server.url}`);
});
