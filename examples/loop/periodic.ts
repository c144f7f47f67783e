// Work on a schedule, beside work on a cron line that stops with the program.
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import { Periodic, runMain } from "@tidewell/core/loop";

runMain(Effect.gen(function* () {
  yield* Periodic.start("0 3 1 1 *", () => console.log("archiving last year"), { timeZone: "Europe/Berlin" });

  let beats = 0;
  const threeTimes = Schedule.max([Schedule.fixed("10 millis"), Schedule.recurs(3)]);
  const heart = yield* Periodic.start(threeTimes, () => console.log(`beat ${++beats}`));
  yield* heart.wait;
}));
