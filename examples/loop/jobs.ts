// Mail goes out two at a time, and one bad address stops no other.
import * as Console from "effect/Console";
import * as Effect from "effect/Effect";
import { Jobs, runMain } from "@tidewell/core/loop";

const send = (to: string) => to.includes("@") ? Console.log(`sent to ${to}`) : Effect.fail(`no address: ${to}`);

runMain(Effect.gen(function* () {
  const mail = yield* Jobs.start({ name: "mail", limit: 2 });
  for (const to of ["a@example.com", "b", "c@example.com"]) yield* mail.add(send(to));
  yield* Effect.catchTag(mail.drain, "JobsFailed", ({ count }) => Console.log(`${count} failed`));
}));
