// A supervised poller and an actor, with `async` functions and `await using` alone.
import { Actor, open, Sentinel } from "@tidewell/core/loop";

const answers = [20, new Error("the sensor is unplugged"), 22, 24];

function readSensor(): Promise<number> {
  const answer = answers.shift()!;
  return answer instanceof Error ? Promise.reject(answer) : Promise.resolve(answer);
}

await using app = await open(Sentinel.start({ name: "station" }));
const station = app.value;
const readings = await app.run(Actor.start([] as number[]));

// The rejection is logged, and the sentinel runs the function again.
const poller = station.spawn("poll", async ({ signal, run }) => {
  while (!signal.aborted && answers.length > 0) {
    const degrees = await readSensor();
    await run(readings.do((all) => all.push(degrees)));
  }
}, { significant: true });

await app.run(poller);
await app.run(station.wait);
console.log("readings:", await app.run(readings.do((all) => all.join(" "))));
