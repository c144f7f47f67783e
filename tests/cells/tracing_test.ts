import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Option from "effect/Option";
import * as Tracer from "effect/Tracer";
import { Cells } from "@tidewell/core/cells";
import { test } from "../support/harness.ts";
import { forward } from "./fixtures.ts";

function spansOf(trace: boolean) {
  const spans: Tracer.Span[] = [];
  const tracer = Tracer.make({ span: (options) => spans[spans.push(new Tracer.NativeSpan(options)) - 1] });
  return Effect.gen(function* () {
    const env = yield* Cells.environment({ trace });
    yield* env.startCell("a", forward);
    yield* env.startCell("b", {
      process: (_event, { emit }) => Effect.withSpan(Effect.sync(() => emit("n")), "inner"),
    });
    yield* env.startCell("c", { process: () => Promise.reject(new Error()) });
    yield* env.subscribe("a", "b");
    yield* env.subscribe("b", "c");
    yield* Effect.withSpan(env.emit("a", "n"), "request");
    yield* env.drain;
    return spans.map(({ name, parent, status }) => {
      const above = Option.getOrUndefined(parent) as Tracer.Span | undefined;
      return [name, above?.name, status._tag === "Ended" && status.exit._tag];
    });
  }).pipe(Effect.withTracer(tracer));
}

test("one trace follows an event through the cells that it reaches", function* () {
  assert.deepEqual(yield* spansOf(true), [
    ["request", undefined, "Success"],
    ["cell a", "request", "Success"],
    ["cell b", "cell a", "Success"],
    ["inner", "cell b", "Success"],
    ["cell c", "cell b", "Failure"],
  ]);
});

test("tracing is off by default", function* () {
  assert.deepEqual((yield* spansOf(false)).map(([name]) => name), ["request", "inner"]);
});
