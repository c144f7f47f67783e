// The queries as chains of built-in behaviors, all with their default bounds.
import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import type { Store } from "@tidewell/core";
import { Behaviors, type BehaviorSource, Cells, type Untyped } from "@tidewell/core/cells";
import {
  addToLastTen,
  addToLeaders,
  addToSale,
  type Bid,
  inEuros,
  isLocal,
  isWatched,
  type Leaders,
  LONGEST_AUCTION,
  type MarketEvent,
  meanPrice,
  type Query,
  type Row,
  type Sale,
  SLIDE,
  WINDOW,
} from "./auctions.ts";

const { condition, filter, join, window } = Behaviors;

interface Chain {
  readonly behaviors: ReadonlyArray<BehaviorSource<Untyped, Untyped>>;
  /** The topic of the last behavior that holds the result, and how a payload of it becomes rows. */
  readonly topic: string;
  readonly collect: (payload: Untyped, rows: Row[]) => void;
}

const time = (event: Untyped): number => event.payload.time;
const sellerOf = ({ topic, payload }: Untyped): number => topic === "auction" ? payload.seller : payload.id;
const counting = { initial: 0, add: (count: number) => count + 1, merge: (a: number, b: number) => a + b };
/** Longer than the run, so that the stop gives the final figures. */
const WHOLE_RUN = "1 day";

/** An auction's session is over when no bid can be valid any more. */
const sales = [
  filter((event) => event.topic !== "person"),
  window(LONGEST_AUCTION, {
    session: true,
    time,
    key: ({ topic, payload }) => topic === "bid" ? payload.auction : payload.id,
    fold: {
      initial: { auction: undefined, price: 0 } as Sale,
      add: (sale, event) => addToSale(sale, event as Untyped),
      merge: (earlier, later) => earlier.auction === undefined ? later : earlier,
    },
  }),
  filter((event) => event.payload.value.price > 0),
];

const chains: Record<Query, Chain> = {
  1: {
    behaviors: [condition("bid", (event, context) => context.emit("bid", inEuros(event.payload)))],
    topic: "bid",
    collect: (row, rows) => rows.push(row),
  },

  2: {
    behaviors: [filter(({ topic, payload }) => topic === "bid" && isWatched(payload))],
    topic: "bid",
    collect: ({ auction, price }, rows) => rows.push({ auction, price }),
  },

  3: {
    behaviors: [
      join(
        ({ topic, payload }) => topic === "person" && isLocal(payload),
        ({ topic, payload }) => topic === "auction" && payload.category === 10,
        { key: sellerOf, within: "10 minutes", time },
      ),
    ],
    topic: "joined",
    collect: ({ left, right }, rows) =>
      rows.push({ name: left.payload.name, state: left.payload.state, auction: right.payload.id }),
  },

  4: {
    behaviors: [
      ...sales,
      window(WHOLE_RUN, {
        time: (event) => event.payload.end,
        key: (event) => event.payload.value.auction.category,
        fold: {
          initial: { sum: 0, count: 0 },
          add: ({ sum, count }, event) => ({ sum: sum + event.payload.value.price, count: count + 1 }),
        },
      }),
    ],
    topic: "window",
    collect: ({ key, value }, rows) => rows.push({ category: Number(key), mean: value.sum / value.count }),
  },

  // Each bid is counted once, in a pane as long as the slide, and a window adds up its panes.
  5: {
    behaviors: [
      filter("bid"),
      window(SLIDE, { time, key: (event) => event.payload.auction, fold: counting }),
      window(WINDOW, {
        slide: SLIDE,
        time: (event) => event.payload.start,
        key: (event) => event.payload.key,
        fold: { initial: 0, add: (sum, event) => sum + event.payload.value },
      }),
      window(SLIDE, {
        time: (event) => event.payload.start,
        fold: {
          initial: (): Leaders => ({ count: 0, auctions: [] }),
          add: (leaders, { payload }) => addToLeaders(leaders, Number(payload.key), payload.value),
        },
      }),
    ],
    topic: "window",
    collect({ start, value }, rows) {
      for (const auction of value.auctions) rows.push({ start, auction, count: value.count });
    },
  },

  6: {
    behaviors: [
      ...sales,
      window(WHOLE_RUN, {
        time: (event) => event.payload.end,
        key: (event) => event.payload.value.auction.seller,
        fold: { initial: [] as Sale[], add: (sales, event) => addToLastTen(sales, event.payload.value) },
      }),
    ],
    topic: "window",
    collect: ({ key, value }, rows) => rows.push({ seller: Number(key), mean: meanPrice(value) }),
  },

  7: {
    behaviors: [
      window(WINDOW, {
        time,
        fold: {
          initial: undefined as Bid | undefined,
          add: (highest, { topic, payload }) =>
            topic === "bid" && payload.price > (highest?.price ?? 0) ? payload : highest,
        },
      }),
    ],
    topic: "window",
    collect: ({ start, value }, rows) => rows.push({ start, auction: value.auction, price: value.price }),
  },

  8: {
    behaviors: [
      filter((event) => event.topic !== "bid"),
      window(WINDOW, {
        time,
        key: sellerOf,
        fold: {
          initial: { name: "", sells: false },
          add(seller, { topic, payload }) {
            if (topic === "person") seller.name = payload.name;
            else seller.sells = true;
            return seller;
          },
        },
      }),
    ],
    topic: "window",
    collect({ start, value }, rows) {
      if (value.sells && value.name !== "") rows.push({ start, name: value.name });
    },
  },

  11: {
    behaviors: [
      filter("bid"),
      window(WINDOW, { session: true, time, key: (event) => event.payload.bidder, fold: counting }),
    ],
    topic: "window",
    collect: ({ key, start, end, value }, rows) => rows.push({ bidder: Number(key), start, end, count: value }),
  },
};

/** Runs a query from the start of its cells to their stop. In a store, the stop closes no window. */
export function cells(query: Query, events: Iterable<MarketEvent>, store?: Store): Promise<Row[]> {
  const { behaviors, topic, collect } = chains[query];
  const rows: Row[] = [];
  return Effect.runPromise(Effect.scoped(Effect.gen(function* () {
    const env = yield* Cells.environment();
    for (const [index, behavior] of behaviors.entries()) {
      yield* env.startCell(`stage ${index}`, behavior, { store });
      if (index > 0) yield* env.subscribe(`stage ${index - 1}`, `stage ${index}`);
    }
    yield* env.startCell("rows", {
      process(event) {
        if (event.topic === topic) collect(event.payload, rows);
      },
    });
    yield* env.subscribe(`stage ${behaviors.length - 1}`, "rows");
    yield* env.emitAll("stage 0", events);
    yield* env.drain;
    yield* env.stop;
    assert.deepEqual(env.deadLetters, []);
    return rows;
  })));
}
