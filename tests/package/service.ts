// A small service of all four modules. installs.ts copies it out of the checkout, and runs it on each kind of install.
import * as Effect from "effect/Effect";
import { type Ask, Behaviors, Cells, Httpx, Loop, runMain, Scene, Sentinel } from "@tidewell/core";
import { Nats } from "@tidewell/core/cells/nats";
import { testBehavior } from "@tidewell/core/cells/testing";
import { Workers } from "@tidewell/core/cells/workers";
import { inspector } from "@tidewell/core/httpx/inspector";

const Visits = Scene.key<number>("visits");

runMain(Effect.gen(function* () {
  const root = yield* Sentinel.start({ name: "installed" });
  const scene = yield* Scene.start();
  const env = yield* Cells.environment();
  const counter = yield* env.startCell("counter", Behaviors.counter<{ tick: number }>());
  yield* root.observe(env);
  yield* (yield* Loop.start(env.emit(counter, "tick", 1))).wait;
  // @ts-expect-error: this fails to be an error if the types have not resolved
  env.emit(counter, "tick", "one");

  const router = Httpx.routes({
    "/hello/:name": (_request, { params }) =>
      Effect.gen(function* () {
        const visits = yield* scene.update(Visits, (count) => count + 1, { initial: 0 });
        return Response.json({ name: params.name, visits, counts: yield* env.request(counter, "counters?") });
      }),
    "/inspector": inspector(root, { authorize: () => true }),
  });
  const handler = Httpx.handler(router);
  const text = (answer: Response | Promise<Response>) => Effect.promise(async () => (await answer).text());
  const orMessage = Effect.catch((error: Error) => Effect.succeed(error.message));

  const doubler = Workers.behavior<{ "double?": Ask<number, number> }>(new URL("./doubler.mjs", import.meta.url));
  console.log(JSON.stringify({
    handler: yield* text(handler(new Request("http://localhost/hello/ada"))),
    page: yield* text(handler(new Request("http://localhost/inspector/"))),
    graph: yield* text(handler(new Request("http://localhost/inspector/snapshot.json"))),
    served: yield* Httpx.serve(router, { hostname: "127.0.0.1", port: 0 }).pipe(
      Effect.flatMap((server) => text(fetch(`${server.url}/hello/bob`))),
      orMessage,
    ),
    worker: yield* orMessage(Effect.flatMap(env.startCell("doubler", doubler), (it) => env.request(it, "double?", 21))),
    loaded: [typeof Nats.connect, typeof testBehavior],
  }));
}));
