// A cache of JSON objects that expire, with an actor that owns them.
//
//   deno run --allow-net examples/httpx/cache.ts [PORT]
//   curl -X PUT 'localhost:8000/cache/entries/anne?ttl=30' --json '{"tea":"green"}'
//   curl -X PATCH localhost:8000/cache/entries/anne --json '{"cups":2}'
//   curl localhost:8000/cache/entries/anne
import * as Clock from "effect/Clock";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import * as Schema from "effect/Schema";
import { type HandlerContext, HttpError, Httpx } from "@tidewell/core/httpx";
import { Actor, Periodic, runMain, Sentinel } from "@tidewell/core/loop";

interface Entry {
  readonly value: object;
  readonly expires: number;
}

const CAPACITY = 10_000;
const MOST_BYTES = 64 * 1024;

const Value = Schema.toStandardSchemaV1(Schema.Record(Schema.String, Schema.Unknown));
const Query = Schema.toStandardSchemaV1(Schema.Struct({
  ttl: Schema.optional(Schema.FiniteFromString.check(Schema.isGreaterThan(0))),
}));

/** Starts the cache and its server under one sentinel. */
export const startCache = Effect.fn(function* (port: number) {
  const actor = yield* Actor.start(new Map<string, Entry>(), { name: "entries" });

  /** Acts on one entry, as one step. An action gives its answer, since a throw would be a panic of the actor. */
  const withEntry = (
    key: string,
    act: (found: Entry | undefined, entries: Map<string, Entry>, now: number) => Response | HttpError,
  ) =>
    Effect.flatMap(Clock.currentTimeMillis, (now) =>
      actor.do((entries) => {
        if ((entries.get(key)?.expires ?? Infinity) <= now) entries.delete(key);
        const answer = act(entries.get(key), entries, now);
        return answer instanceof HttpError ? Effect.fail(answer) : answer;
      }));
  const missing = () => new HttpError(404, "There is no such entry");

  const read = (key: string) => withEntry(key, (found) => found ? Response.json(found.value) : missing());
  const remove = (key: string) =>
    withEntry(key, (_found, entries) => entries.delete(key) ? new Response(null, { status: 204 }) : missing());
  const write = (way: "create" | "replace" | "merge") => async (key: string, context: HandlerContext) => {
    const { ttl } = await context.checkQuery(Query);
    const given = await context.json(Value);
    return withEntry(key, (found, entries, now) => {
      if (found && way === "create") return new HttpError(409, "The entry exists already");
      if (!found && way === "merge") return missing();
      if (!found && entries.size >= CAPACITY) return new HttpError(507, "The cache is full");
      const kept = way === "merge" ? found : undefined;
      const value = { ...kept?.value, ...given };
      if (JSON.stringify(value).length > MOST_BYTES) return new HttpError(413, "The entry would be too large");
      entries.set(key, { value, expires: kept && ttl === undefined ? kept.expires : now + 1000 * (ttl ?? 300) });
      return Response.json(value, { status: found ? 200 : 201 });
    });
  };

  const keyed =
    <A>(handle: (key: string, context: HandlerContext) => A) => (_request: Request, context: HandlerContext) => {
      const key = context.resources.pathId("entries");
      if (key === undefined) throw new HttpError(400, "Name an entry: /cache/entries/KEY");
      return handle(key, context);
    };
  const router = Httpx.nested("/cache", {
    entries: Httpx.verbs({
      GET: keyed(read),
      POST: keyed(write("create")),
      PUT: keyed(write("replace")),
      PATCH: keyed(write("merge")),
      DELETE: keyed(remove),
    }),
  });

  // A request never sees an expired entry. This frees those that nobody asks for again.
  const sweep = Effect.flatMap(
    Clock.currentTimeMillis,
    (now) => actor.do((entries) => entries.forEach(({ expires }, key) => expires <= now && entries.delete(key))),
  );
  const sweeper = yield* Periodic.start(Schedule.spaced("1 minute"), sweep, { name: "sweeper" });
  const server = yield* Httpx.serve(router, { port, hostname: "127.0.0.1", bodyLimit: MOST_BYTES });
  const root = yield* Sentinel.start({ name: "cache" });
  yield* root.observe(actor, sweeper, server);
  return { root, server };
});

if (import.meta.main) {
  runMain(Effect.gen(function* () {
    const { root, server } = yield* startCache(Number(Deno.args[0] ?? 8000));
    console.log(`The cache is at ${server.url}/cache/entries/KEY`);
    yield* root.wait;
  }));
}
