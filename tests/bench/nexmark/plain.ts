// The queries as plain loops over all events, with no bounds. The other sides must give the same rows.
import {
  addToLastTen,
  type Auction,
  type Bid,
  inEuros,
  isLocal,
  isValid,
  isWatched,
  type MarketEvent,
  meanPrice,
  type Person,
  type Query,
  type Row,
  type Sale,
  SLIDE,
  startOf,
  WINDOW,
} from "./auctions.ts";

type Events = ReadonlyArray<MarketEvent>;

function entryOf<Key, Value>(map: Map<Key, Value>, key: Key, make: () => Value): Value {
  let value = map.get(key);
  if (value === undefined) {
    value = make();
    map.set(key, value);
  }
  return value;
}

function salesOf(events: Events): Sale[] {
  const sales = new Map<number, Sale>();
  for (const { topic, payload } of events) {
    if (topic === "auction") sales.set(payload.id, { auction: payload, price: 0 });
    if (topic !== "bid") continue;
    const sale = sales.get(payload.auction);
    if (sale !== undefined && isValid(payload, sale.auction!)) sale.price = Math.max(sale.price, payload.price);
  }
  return [...sales.values()].filter((sale) => sale.price > 0);
}

/** Each auction with its seller. */
function sellersOf(events: Events): Array<[Person, Auction]> {
  const people = new Map<number, Person>();
  const auctions: Auction[] = [];
  for (const { topic, payload } of events) {
    if (topic === "person") people.set(payload.id, payload);
    if (topic === "auction") auctions.push(payload);
  }
  return auctions.filter(({ seller }) => people.has(seller)).map((auction) => [people.get(auction.seller)!, auction]);
}

export const plain: Record<Query, (events: Events) => Row[]> = {
  1(events) {
    const rows: Row[] = [];
    for (const { topic, payload } of events) if (topic === "bid") rows.push(inEuros(payload));
    return rows;
  },

  2(events) {
    const rows: Row[] = [];
    for (const { topic, payload } of events) {
      if (topic === "bid" && isWatched(payload)) rows.push({ auction: payload.auction, price: payload.price });
    }
    return rows;
  },

  3: (events) =>
    sellersOf(events)
      .filter(([person, auction]) => isLocal(person) && auction.category === 10)
      .map(([{ name, state }, auction]) => ({ name, state, auction: auction.id })),

  4: (events) =>
    Array.from(
      Map.groupBy(salesOf(events), (sale) => sale.auction!.category),
      ([category, sales]) => ({ category, mean: meanPrice(sales) }),
    ),

  5(events) {
    const windows = new Map<number, Map<number, number>>();
    for (const { topic, payload } of events) {
      if (topic !== "bid") continue;
      for (let start = startOf(payload.time, SLIDE); start + WINDOW > payload.time; start -= SLIDE) {
        const counts = entryOf(windows, start, () => new Map());
        counts.set(payload.auction, (counts.get(payload.auction) ?? 0) + 1);
      }
    }
    return [...windows].flatMap(([start, counts]) => {
      const most = Math.max(...counts.values());
      return [...counts].filter(([, count]) => count === most).map(([auction, count]) => ({ start, auction, count }));
    });
  },

  6: (events) =>
    Array.from(
      Map.groupBy(salesOf(events), (sale) => sale.auction!.seller),
      ([seller, sales]) => ({ seller, mean: meanPrice(sales.reduce(addToLastTen, [])) }),
    ),

  7(events) {
    const highest = new Map<number, Bid>();
    for (const { topic, payload } of events) {
      if (topic !== "bid") continue;
      const start = startOf(payload.time, WINDOW);
      if (payload.price > (highest.get(start)?.price ?? 0)) highest.set(start, payload);
    }
    return Array.from(highest, ([start, { auction, price }]) => ({ start, auction, price }));
  },

  8(events) {
    const isAtOnce = ([person, auction]: [Person, Auction]) =>
      startOf(person.time, WINDOW) === startOf(auction.time, WINDOW);
    const people = new Set(sellersOf(events).filter(isAtOnce).map(([person]) => person));
    return Array.from(people, ({ name, time }) => ({ start: startOf(time, WINDOW), name }));
  },

  11(events) {
    const rows: Row[] = [];
    const open = new Map<number, { bidder: number; start: number; end: number; count: number }>();
    for (const { topic, payload } of events) {
      if (topic !== "bid") continue;
      const { bidder, time } = payload;
      let session = open.get(bidder);
      if (session === undefined || time >= session.end) {
        session = { bidder, start: time, end: time, count: 0 };
        open.set(bidder, session);
        rows.push(session);
      }
      session.end = time + WINDOW;
      session.count++;
    }
    return rows;
  },
};
