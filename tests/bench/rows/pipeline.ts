import { compare } from "../compare.ts";
import { batchedQueues, cells, floor, xstate } from "../pipelines.ts";

await compare({ name: "Four-hop pipeline, deliveries", size: 4_000_000, sides: [cells, xstate, batchedQueues, floor] });
