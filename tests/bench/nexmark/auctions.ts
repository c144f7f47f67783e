// An online auction in the proportions of NEXMark: of 50 events one is a new person, three are auctions and 46 are bids.

export interface Person {
  readonly id: number;
  readonly name: string;
  readonly state: string;
  readonly time: number;
}

export interface Auction {
  readonly id: number;
  readonly seller: number;
  readonly category: number;
  readonly reserve: number;
  readonly time: number;
  readonly expires: number;
}

export interface Bid {
  readonly auction: number;
  readonly bidder: number;
  readonly price: number;
  readonly time: number;
}

export interface Market {
  person: Person;
  auction: Auction;
  bid: Bid;
}

export type MarketEvent = { [Topic in keyof Market]: { topic: Topic; payload: Market[Topic] } }[keyof Market];

/** A line of a query's result. */
export type Row = Readonly<Record<string, number | string>>;

export const QUERIES = [1, 2, 3, 4, 5, 6, 7, 8, 11] as const;
export type Query = typeof QUERIES[number];

/** The size of all windows and the gap of a session, and the slide of query 5, in milliseconds. */
export const WINDOW = 10_000;
export const SLIDE = 2000;
/** No auction lasts this long. */
export const LONGEST_AUCTION = 400;

const EVENTS_A_SECOND = 10_000;
const STATES = ["AZ", "CA", "ID", "OR", "WA", "WY"];

/** Makes the same events each time, in the order of their times. */
export function generate(count: number): MarketEvent[] {
  let seed = 20_020_601;
  const below = (limit: number): number => {
    seed = seed * 48_271 % 2_147_483_647;
    return seed % limit;
  };
  /** One of the newest ids, or one of the ten that are about to come. */
  const recent = (made: number, span: number): number => Math.max(0, made - span) + below(Math.min(made, span) + 10);
  const hot = (made: number): number => Math.floor((made - 1) / 100) * 100;
  const price = (): number => Math.round(100 * 10 ** (below(6000) / 1000));

  let people = 0;
  let auctions = 0;
  return Array.from({ length: count }, (_, index): MarketEvent => {
    const time = Math.floor(index * 1000 / EVENTS_A_SECOND);
    if (index % 50 === 0) {
      const id = people++;
      return { topic: "person", payload: { id, name: `person ${id}`, state: STATES[below(STATES.length)], time } };
    }
    if (index % 50 <= 3) {
      const id = auctions++;
      const seller = below(4) > 0 ? hot(people) : recent(people, 1000);
      const expires = time + 1 + below(LONGEST_AUCTION - 1);
      return { topic: "auction", payload: { id, seller, category: 10 + below(5), reserve: price(), time, expires } };
    }
    const auction = below(2) > 0 ? hot(auctions) : recent(auctions, 100);
    const bidder = below(4) > 0 ? hot(people) + 1 : recent(people, 1000);
    return { topic: "bid", payload: { auction, bidder, price: price(), time } };
  });
}

// What the queries ask of single events. All sides share it, so that they differ only in how they keep state.

export const inEuros = ({ auction, bidder, price, time }: Bid): Row => ({
  auction,
  bidder,
  price: price * 0.908,
  time,
});

export const isWatched = (bid: Bid): boolean => bid.auction % 123 === 0;

export const isLocal = ({ state }: Person): boolean => state === "OR" || state === "ID" || state === "CA";

export const isValid = (bid: Bid, auction: Auction): boolean =>
  bid.time < auction.expires && bid.price >= auction.reserve;

export const startOf = (time: number, size: number): number => Math.floor(time / size) * size;

/** An auction and its highest valid bid so far, which is zero if it has none. */
export interface Sale {
  auction: Auction | undefined;
  price: number;
}

/** Takes an auction, or a bid for it, into its sale. A bid that comes before its auction does not count. */
export function addToSale(sale: Sale, event: MarketEvent): Sale {
  if (event.topic === "auction") sale.auction = event.payload;
  if (event.topic === "bid" && sale.auction !== undefined && isValid(event.payload, sale.auction)) {
    sale.price = Math.max(sale.price, event.payload.price);
  }
  return sale;
}

/** Keeps the ten sales that closed last. */
export function addToLastTen(sales: Sale[], sale: Sale): Sale[] {
  const closesLater = ({ auction }: Sale) =>
    (auction!.expires - sale.auction!.expires || auction!.id - sale.auction!.id) > 0;
  const place = sales.findIndex(closesLater);
  sales.splice(place < 0 ? sales.length : place, 0, sale);
  if (sales.length > 10) sales.shift();
  return sales;
}

export const meanPrice = (sales: ReadonlyArray<Sale>): number =>
  sales.reduce((sum, sale) => sum + sale.price, 0) / sales.length;

/** The auctions that have the most bids. */
export interface Leaders {
  count: number;
  auctions: number[];
}

export function addToLeaders(leaders: Leaders, auction: number, count: number): Leaders {
  if (count > leaders.count) return { count, auctions: [auction] };
  if (count === leaders.count) leaders.auctions.push(auction);
  return leaders;
}
