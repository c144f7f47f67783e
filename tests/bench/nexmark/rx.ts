// The queries in RxJS. It has no event time, so these lean on the events being in order: a window ends with the first
// event of the next, and a group that has no sign of its end stays until the stream completes.
import {
  bufferCount,
  combineLatest,
  count,
  defer,
  distinctUntilChanged,
  endWith,
  filter,
  from,
  groupBy,
  map,
  mergeMap,
  type Observable,
  type OperatorFunction,
  pairwise,
  pipe,
  reduce,
  scan,
  startWith,
  Subject,
  take,
  tap,
  toArray,
  windowWhen,
} from "rxjs";
import {
  addToLastTen,
  addToLeaders,
  addToSale,
  type Auction,
  type Bid,
  inEuros,
  isLocal,
  isWatched,
  type Leaders,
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

const bids: OperatorFunction<MarketEvent, Bid> = pipe(
  filter((event) => event.topic === "bid"),
  map((event) => event.payload),
);

const sellerOf = ({ topic, payload }: MarketEvent): number =>
  topic === "auction" ? payload.seller : (payload as Person).id;

function tumbling<T>(size: number, timeOf: (value: T) => number): OperatorFunction<T, Observable<T>> {
  return (values) =>
    defer(() => {
      const ends = new Subject<void>();
      let end = size;
      const endIfPast = (value: T): void => {
        for (; timeOf(value) >= end; end += size) ends.next();
      };
      return values.pipe(tap(endIfPast), windowWhen(() => ends));
    });
}

const sales: OperatorFunction<MarketEvent, Sale> = pipe(
  filter((event) => event.topic !== "person"),
  groupBy((event) => event.topic === "bid" ? event.payload.auction : event.payload.id),
  mergeMap((events) => events.pipe(reduce(addToSale, { auction: undefined, price: 0 } as Sale))),
  filter((sale) => sale.price > 0),
);

const queries: Record<Query, OperatorFunction<MarketEvent, Row>> = {
  1: pipe(bids, map(inEuros)),

  2: pipe(bids, filter(isWatched), map(({ auction, price }) => ({ auction, price }))),

  3: pipe(
    filter(({ topic, payload }) =>
      topic === "person" ? isLocal(payload) : topic === "auction" && payload.category === 10
    ),
    groupBy(sellerOf),
    mergeMap((events) =>
      combineLatest([
        events.pipe(filter((event) => event.topic === "person"), take(1)),
        events.pipe(filter((event) => event.topic === "auction"), map((event) => event.payload as Auction), toArray()),
      ])
    ),
    mergeMap(([{ payload }, auctions]) =>
      auctions.map(({ id }) => ({ name: payload.name, state: payload.state, auction: id }))
    ),
  ),

  4: pipe(
    sales,
    groupBy((sale) => sale.auction!.category),
    mergeMap((sales) =>
      sales.pipe(
        reduce(({ sum, count }, sale) => ({ sum: sum + sale.price, count: count + 1 }), { sum: 0, count: 0 }),
        map(({ sum, count }) => ({ category: sales.key, mean: sum / count })),
      )
    ),
  ),

  // Each bid is counted once, in a pane as long as the slide, and a window adds up its panes.
  5: pipe(
    bids,
    tumbling(SLIDE, (bid) => bid.time),
    mergeMap((pane) =>
      pane.pipe(
        groupBy((bid) => bid.auction),
        mergeMap((bids) => bids.pipe(count(), map((count) => ({ auction: bids.key, count })))),
        toArray(),
      )
    ),
    startWith(...Array.from({ length: WINDOW / SLIDE - 1 }, () => [])),
    bufferCount(WINDOW / SLIDE, 1),
    mergeMap((panes, index) =>
      from(panes.flat()).pipe(
        groupBy(({ auction }) => auction),
        mergeMap((counts) => counts.pipe(reduce((sum, { count }) => sum + count, 0), map((sum) => [counts.key, sum]))),
        reduce((leaders, [auction, sum]) => addToLeaders(leaders, auction, sum), { count: 0, auctions: [] } as Leaders),
        mergeMap(({ count, auctions }) =>
          auctions.map((auction) => ({ start: (index + 1) * SLIDE - WINDOW, auction, count }))
        ),
      )
    ),
  ),

  6: pipe(
    sales,
    groupBy((sale) => sale.auction!.seller),
    mergeMap((sales) =>
      sales.pipe(reduce(addToLastTen, [] as Sale[]), map((last) => ({ seller: sales.key, mean: meanPrice(last) })))
    ),
  ),

  7: pipe(
    bids,
    tumbling(WINDOW, (bid) => bid.time),
    mergeMap((bids) => bids.pipe(reduce((highest, bid) => bid.price > highest.price ? bid : highest))),
    map(({ auction, price, time }) => ({ start: startOf(time, WINDOW), auction, price })),
  ),

  8: pipe(
    filter((event) => event.topic !== "bid"),
    tumbling(WINDOW, (event) => event.payload.time),
    mergeMap((events) =>
      events.pipe(
        groupBy(sellerOf),
        mergeMap((events) =>
          combineLatest([
            events.pipe(filter((event) => event.topic === "person")),
            events.pipe(filter((event) => event.topic === "auction"), take(1)),
          ])
        ),
      )
    ),
    map(([{ payload }]) => ({ start: startOf(payload.time, WINDOW), name: payload.name })),
  ),

  11: pipe(
    bids,
    groupBy((bid) => bid.bidder),
    mergeMap((bids) =>
      bids.pipe(
        scan((session, { bidder, time }) => {
          const open = time < session.end ? session : { bidder, start: time, end: time, count: 0 };
          open.end = time + WINDOW;
          open.count++;
          return open;
        }, { bidder: bids.key, start: 0, end: -1, count: 0 }),
        distinctUntilChanged(),
        endWith(undefined),
        pairwise(),
        map(([ended]) => ended!),
      )
    ),
  ),
};

export function rx(query: Query, events: ReadonlyArray<MarketEvent>): Row[] {
  const rows: Row[] = [];
  from(events).pipe(queries[query]).subscribe((row) => rows.push(row));
  return rows;
}
