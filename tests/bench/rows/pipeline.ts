import { compare } from "../compare.ts";
import { otherLanguages } from "../other_languages.ts";
import { batchedQueues, cells, floor, xstate } from "../pipelines.ts";
import { runVariety } from "../variety.ts";

const size = 4_000_000;
await compare({ name: "Four-hop pipeline, deliveries", size, sides: [cells, xstate] });
await compare({
  name: "The same beside others",
  size,
  rounds: 3,
  sides: [cells, batchedQueues, floor, ...otherLanguages],
});
await runVariety();
await compare({ name: "The same after many other behaviors and payloads", size, sides: [cells, xstate] });
