import assert from "node:assert/strict";
import * as fc from "fast-check";
import { Envelope } from "../../../cells/api/event.ts";
import { codecOf, decodeEvent, decodeParts, joinParts, partsOf } from "../../../cells/durable/formats.ts";
import { sized } from "../../support/size.ts";

Deno.test("an event reads the same from its parts as from its row", () => {
  const text = fc.string({ unit: "binary", minLength: 1 });
  const payloads = fc.anything({ withBigInt: true, withMap: true, withSet: true, withTypedArray: true });
  const replies = fc.option(fc.tuple(text, fc.nat()), { nil: undefined });
  fc.assert(
    fc.property(text, text, payloads, replies, (id, topic, payload, reply) => {
      const parts = partsOf(codecOf({}), new Envelope(topic, payload), id, reply);
      assert.deepEqual(decodeParts(parts), decodeEvent(joinParts(parts)));
    }),
    { seed: 26, numRuns: sized(300, 10_000) },
  );
});
