// An ordinary behavior. Nothing in it knows which thread it runs on.
import type { Ask, Behavior } from "@tidewell/core/cells";

export type Factoring = { "factors?": Ask<number, number[]> };

export default function factor(): Behavior<Factoring> {
  return {
    process(event) {
      if (!Number.isSafeInteger(event.payload) || event.payload < 1) {
        return event.fail(new RangeError(`${event.payload} has no prime factors`));
      }
      const factors = [];
      let rest = event.payload;
      for (let divisor = 2; divisor * divisor <= rest; divisor++) {
        for (; rest % divisor === 0; rest /= divisor) factors.push(divisor);
      }
      event.respond(rest > 1 ? [...factors, rest] : factors);
    },
  };
}
