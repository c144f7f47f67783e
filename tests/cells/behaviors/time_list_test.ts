import assert from "node:assert/strict";
import { TimeList } from "../../../cells/behaviors/base/time_list.ts";
import { seeded } from "./fixtures.ts";

const orders: Record<string, (step: number, below: (limit: number) => number) => number> = {
  rising: (step) => step >> 1,
  falling: (step) => -step >> 1,
  shuffled: (_step, below) => below(3000),
  "nearly in order": (step, below) => step - below(200),
  "all the same": () => 7,
};

for (const [name, timeAt] of Object.entries(orders)) {
  Deno.test(`a list by time is a sorted array while it grows and shrinks, with times that are ${name}`, () => {
    const below = seeded(3);
    const list = new TimeList<{ time: number; step: number }>();
    const sorted: Array<{ time: number; step: number }> = [];
    const countUpTo = (time: number) => sorted.findLastIndex((item) => item.time <= time) + 1;
    for (let step = 0; step < 24_000; step++) {
      const time = timeAt(step, below);
      if (sorted.length === 0 || below(10) < (step < 10_000 ? 9 : 2)) {
        const item = { time, step };
        list.add(item);
        sorted.splice(countUpTo(time), 0, item);
      } else {
        const index = below(2) * below(sorted.length);
        assert.equal(list.removeAt(index), sorted.splice(index, 1)[0]);
      }
      assert.equal(list.size, sorted.length);
      assert.equal(list.first, sorted[0]);
      assert.equal(list.last, sorted.at(-1));
      if (step % 16 !== 0 || sorted.length === 0) continue;
      const index = below(sorted.length);
      assert.equal(list.at(index), sorted[index]);
      for (const probe of [time, sorted[index].time - 1]) assert.equal(list.countUpTo(probe), countUpTo(probe));
      if (step % 2000 === 0) assert.deepEqual(list.toArray(), sorted);
    }
  });
}
