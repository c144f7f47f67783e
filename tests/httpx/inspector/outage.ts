import * as Effect from "effect/Effect";
import * as Logger from "effect/Logger";
import { Cells, Httpx, open, Sentinel } from "@tidewell/core";
import { inspector, type InspectorOptions } from "@tidewell/core/httpx/inspector";
import { call, LOCAL, token } from "./parts.ts";

function charge(): never {
  throw new Error("The payment failed", { cause: new Error("The database is down") });
}

/**
 * A service with four troubles: a hung cell with 49 events queued, a cell that fails each of 30 events, a route that has
 * answered 500 to all of 109 requests, and 20 hung requests. No mailbox is crowded, and no part has stopped.
 */
export async function stageOutage(options?: InspectorOptions) {
  const hang = Promise.withResolvers<void>();
  const mail = { isDown: true, sent: 0 };
  const start = Effect.gen(function* () {
    const [root, env] = [yield* Sentinel.start({ name: "shop" }), yield* Cells.environment({ id: "orders" })];
    const routes = Httpx.routes({
      "/inspector": inspector(root, { token, interval: 200, ...options }),
      "/pay": Httpx.verbs({ POST: charge }),
      "/search": Httpx.getOnly(() => hang.promise.then(() => new Response())),
    });
    const server = yield* Httpx.serve(routes, { ...LOCAL, name: "web" });
    yield* root.observe(env, server);
    yield* env.startCell("invoices", { process: () => hang.promise });
    yield* env.startCell("email", {
      process() {
        if (mail.isDown) throw new Error("Sending failed", { cause: new Error("The certificate has expired") });
        mail.sent++;
      },
    }, { intensity: false });
    for (let n = 0; n < 50; n++) yield* env.emit("invoices", "order", n);
    for (let n = 0; n < 30; n++) yield* env.emit("email", "receipt", n);
    for (let n = 0; n < 109; n++) yield* call(`${server.url}/pay`, "POST");
    return { root, env, server };
  });
  const app = await open(start, { layer: Logger.layer([]) });
  const searches = Array.from({ length: 20 }, () => Effect.runPromise(call(`${app.value.server.url}/search`)));
  return {
    ...app.value,
    run: app.run,
    mail,
    url: `${app.value.server.url}/inspector?token=${token}`,
    async [Symbol.asyncDispose]() {
      hang.resolve();
      await Promise.all(searches);
      await app.close();
    },
  };
}
