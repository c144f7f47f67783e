import * as Clock from "effect/Clock";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import * as Stream from "effect/Stream";
import type { Cell, Environment } from "@tidewell/core/cells";
import { HttpError, Httpx } from "@tidewell/core/httpx";
import type { SceneRegistry } from "@tidewell/core/scene";
import type { Network, Report } from "../cells/network.ts";
import type { Requests } from "../cells/parser.ts";
import { VISIT } from "../cells/visits.ts";
import { batchesOf } from "../input/decoder.ts";
import type { Status } from "../status.ts";

interface Parts {
  readonly env: Environment;
  readonly network: Network;
  readonly registry: SceneRegistry;
  readonly visitors: Cell<Requests>;
  readonly status: Status;
  readonly report: Effect.Effect<Report, Error>;
  /** All that the page shows. */
  readonly view: Effect.Effect<unknown, Error>;
}

const MAX_BODY = 16 * 1024 * 1024;

export function api({ env, network, registry, visitors, status, report, view }: Parts) {
  const json = (answer: Effect.Effect<unknown, unknown>) => Effect.map(answer, (value) => Response.json(value));

  const visitOf = Effect.fnUntraced(function* (client: string) {
    yield* network.after(visitors);
    const scene = yield* registry.find(client);
    const visit = scene && (yield* scene.fetch(VISIT));
    if (!visit) return yield* Effect.fail(new HttpError(404, "This client has no open visit"));
    const latest = visit.latest.map((entry) => ({ ...entry, time: new Date(entry.time) }));
    return { client, ...visit, firstSeen: new Date(visit.firstSeen), lastSeen: new Date(visit.lastSeen), latest };
  });

  // Each event is the whole view, so a page that is slow, or comes back, has nothing to catch up on.
  const views = Stream.fromEffectSchedule(Effect.map(view, (data) => ({ data })), Schedule.spaced("1 second"));

  return Httpx.routes({
    "/report": Httpx.getOnly(() => json(report)),
    "/alerts": Httpx.getOnly(() => json(network.alerts)),
    "/clients/{ip}": Httpx.getOnly((_request, { params }) => json(visitOf(params.ip))),
    "/events": Httpx.getOnly((_request, { events }) => events(views)),
    "/lines": Httpx.verbs({
      async POST(_request, { bytes, run }) {
        let requests = 0;
        let rejected = 0;
        for await (const batch of batchesOf("POST /api/v1/lines", [await bytes({ limit: MAX_BODY })])) {
          const outcome = await run(env.request(network.parse, "lines", batch, { timeout: "30 seconds" }));
          status.notePost(await run(Clock.currentTimeMillis));
          requests += outcome.requests;
          rejected += outcome.rejected;
          if (batch.damage) throw new HttpError(400, batch.damage, { extensions: { requests, rejected } });
        }
        return Response.json({ lines: requests + rejected, requests, rejected });
      },
    }),
  });
}
