// A module for `deno serve`, which prints what its stop does.
import * as Effect from "effect/Effect";
import * as Layer from "effect/Layer";
import * as Stream from "effect/Stream";
import { Httpx } from "@tidewell/core/httpx";

const stopping = Promise.withResolvers<void>();
const ticks = Stream.ensuring(Stream.never, Effect.sync(stopping.resolve));
const release = Effect.delay(Effect.sync(() => console.log("released")), 20);

const router = Httpx.routes({
  "/events": (_request, { events }) => events(ticks),
  "/slow": async () => {
    console.log("slow began");
    await stopping.promise;
    await new Promise((resolve) => setTimeout(resolve, 50));
    console.log("slow ended");
    return new Response("done");
  },
});

export default {
  fetch: Httpx.handler(router, {
    layer: Layer.effectDiscard(Effect.addFinalizer(() => release)),
    drainTimeout: "1 hour",
  }),
};
