// Sensor alerts: for each sensor, a mean for each minute of its own time, and an alarm when it stays hot.
//
//   readings ─┬─ minutes (keyed windows) ── means
//             └─ heat (keyed pairs) ─────── alarms
import * as Effect from "effect/Effect";
import * as Stream from "effect/Stream";
import { Behaviors, Cells } from "@tidewell/core/cells";
import { runMain } from "@tidewell/core/loop";

interface Readings {
  reading: { sensor: string; at: number; degrees: number };
}

const minutes = Behaviors.keyed(
  (event) => event.payload.sensor,
  Behaviors.window<Readings>("1 minute", { time: (event) => event.payload.at, lateness: "5 seconds" }),
  { withKey: true },
);

const means = Behaviors.callback<Behaviors.WithKeys<Behaviors.WindowOutput<Readings>>>(({ topic, payload }) => {
  if (topic === "late") return console.log(`${payload.key}: a reading came ${payload.value.behind / 1000} s late`);
  const { start, events } = payload.value;
  const mean = events.reduce((sum, event) => sum + event.payload.degrees, 0) / events.length;
  console.log(`${payload.key}: ${mean} degrees in minute ${start / 60_000}`);
});

// A real plant would wait for minutes.
const heat = Behaviors.keyed(
  (event) => event.payload.sensor,
  Behaviors.pair<Readings>((event) => event.payload.degrees > 90, (event) => event.payload.degrees < 80, {
    within: "1 second",
  }),
  { withKey: true },
);

const samples = [
  { sensor: "boiler", at: 10_000, degrees: 95 },
  { sensor: "kiln", at: 20_000, degrees: 97 },
  { sensor: "boiler", at: 62_000, degrees: 70 },
  { sensor: "boiler", at: 58_000, degrees: 75 },
  { sensor: "boiler", at: 70_000, degrees: 72 },
  { sensor: "boiler", at: 30_000, degrees: 60 },
];

runMain(Effect.gen(function* () {
  const env = yield* Cells.environment({ id: "plant" });
  const readings = yield* env.startCell("readings", Behaviors.broadcaster<Readings>());
  const minutesCell = yield* env.startCell("minutes", minutes);
  const heatCell = yield* env.startCell("heat", heat);
  yield* env.subscribe(readings, minutesCell, heatCell);
  yield* env.subscribe(minutesCell, yield* env.startCell("means", means));
  const alarms = yield* env.listen(heatCell, { topics: ["timeout"] });

  yield* env.emitAll(readings, samples.map((payload) => ({ topic: "reading" as const, payload })));
  yield* env.drain;
  yield* Stream.runForEach(
    Stream.take(alarms.stream, 1),
    ({ payload }) => Effect.sync(() => console.log(`${payload.key}: still hot`)),
  );
  // The stop flushes the minutes that are still open.
}));
