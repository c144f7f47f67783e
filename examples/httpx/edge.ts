// A handler for `deno serve` and Deno Deploy, with a service from a layer.
//
//   deno serve examples/httpx/edge.ts
//   curl localhost:8000/greetings/Anne
import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import * as Layer from "effect/Layer";
import { Httpx } from "@tidewell/core/httpx";

class Greeter extends Context.Service<Greeter, { readonly greet: (name: string) => string }>()("Greeter") {}

const router = Httpx.routes({
  "/": Httpx.getOnly(() => new Response(`Try ${Httpx.url("/greetings/:name", { name: "Anne" })}\n`)),
  "/greetings/:name": Httpx.getOnly((_request, { params }) =>
    Effect.gen(function* () {
      const greeter = yield* Greeter;
      return Response.json({ greeting: greeter.greet(params.name) });
    })
  ),
});

export default {
  fetch: Httpx.handler(router, {
    layer: Layer.succeed(Greeter, { greet: (name) => `Hello, ${name}` }),
    middleware: [Httpx.cors(), Httpx.etag()],
  }),
} satisfies Deno.ServeDefaultExport;
