import { type Parameterized, parseParameterized, parseWeighted, type Weighted } from "./parameters.ts";

/** How well a client likes an offer: its weight, and how exact the range is that gave it. */
interface Liking {
  readonly weight: number;
  readonly exactness: number;
}

/**
 * The offer that an `Accept` header likes best. The most exact range that covers an offer sets its weight. Of equal
 * weights the more exactly named offer wins, and then the first.
 */
export function preferredType<Type extends string>(
  accept: string | null,
  offers: ReadonlyArray<Type>,
): Type | undefined {
  const ranges = parseWeighted(accept ?? "");
  if (ranges.length === 0) return offers[0];
  const types = offers.map(parseParameterized);
  const strict = types.map((type) => likingOf(type, ranges, false));
  // A client that asks only for `application/json;odata=verbose` is better served by plain JSON than by a 406.
  const lenient = (): Array<Liking | undefined> => types.map((type, at) => strict[at] ?? likingOf(type, ranges, true));
  return best(offers, strict) ?? best(offers, lenient());
}

/** The offer that an `Accept-Encoding` header likes best, unless it likes no coding at all better. */
export function preferredCoding<Coding extends string>(
  acceptEncoding: string | null,
  offers: ReadonlyArray<Coding>,
): Coding | undefined {
  const weights = new Map(parseWeighted(acceptEncoding ?? "").map(({ value, weight }) => [value, weight]));
  const likings = offers.map((coding) => {
    const weight = weights.get(coding) ?? weights.get("*") ?? 0;
    return weight < (weights.get("identity") ?? 0) ? undefined : { weight, exactness: 0 };
  });
  return best(offers, likings);
}

function best<Offer>(offers: ReadonlyArray<Offer>, likings: ReadonlyArray<Liking | undefined>): Offer | undefined {
  let chosen: Offer | undefined;
  let most: Liking = { weight: 0, exactness: Infinity };
  for (const [at, liking] of likings.entries()) {
    if (liking === undefined || (liking.weight - most.weight || liking.exactness - most.exactness) <= 0) continue;
    chosen = offers[at];
    most = liking;
  }
  return chosen;
}

function likingOf(type: Parameterized, ranges: ReadonlyArray<Weighted>, lenient: boolean): Liking | undefined {
  const covering = ["*/*", `${type.value.split("/")[0]}/*`, type.value];
  let found: Liking | undefined;
  for (const { value, parameters, weight } of ranges) {
    const level = covering.indexOf(value);
    if (level < 0 || ![...parameters].every(([name, wanted]) => hasParameter(type, name, wanted, lenient))) continue;
    // Parameters make a range more exact, but never as much as a subtype does.
    const exactness = level + parameters.size / (parameters.size + 1);
    if (!found || (exactness - found.exactness || weight - found.weight) > 0) found = { weight, exactness };
  }
  return found;
}

function hasParameter(type: Parameterized, name: string, wanted: string, lenient: boolean): boolean {
  const own = type.parameters.get(name);
  if (own === undefined && lenient) return true;
  // A response made of a string is UTF-8.
  return name === "charset" ? (own ?? "utf-8").toLowerCase() === wanted.toLowerCase() : own === wanted;
}
