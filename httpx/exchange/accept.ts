import type { Exchange } from "./exchange.ts";
import { editable, mediaType, vary } from "../http/headers.ts";
import { problem } from "../http/problem.ts";

/** The offer that an `Accept` header likes best. The most exact range sets an offer's weight; a tie goes to the first. */
export function preferred<Type extends string>(accept: string | null, offers: ReadonlyArray<Type>): Type | undefined {
  if (!accept?.trim()) return offers[0];
  const weights = new Map<string, number>();
  for (const range of accept.replace(/"[^"]*"/g, '""').split(",")) {
    const weight = Number(/;\s*q\s*=\s*([\d.]+)/i.exec(range)?.[1] ?? 1);
    const type = mediaType(range);
    weights.set(type, Math.max(weights.get(type) ?? 0, Math.min(1, weight) || 0));
  }
  let best: Type | undefined;
  let bestWeight = 0;
  for (const offer of offers) {
    const type = mediaType(offer);
    const weight = weights.get(type) ?? weights.get(`${type.split("/")[0]}/*`) ?? weights.get("*/*") ?? 0;
    if (weight > bestWeight) [best, bestWeight] = [offer, weight];
  }
  return best;
}

/** Answers with the writer that the client likes best, or with a 406 that lists what there is. */
export async function negotiate(
  request: Request,
  exchange: Exchange,
  writers: Readonly<Record<string, () => unknown>>,
  init?: ResponseInit,
): Promise<Response> {
  const offers = Object.keys(writers);
  const type = preferred(request.headers.get("accept"), offers);
  if (type === undefined) {
    return problem(406, `The answer can be ${offers.join(", ")}`, { headers: { vary: "Accept" } });
  }
  const written = await exchange.settle(writers[type]()) as BodyInit | Response; // The type of `writers` in the context.
  const response = written instanceof Response ? editable(written) : new Response(written, init);
  // A response made of a string calls itself plain text, whatever the writer meant.
  const given = written instanceof Response ? response.headers.get("content-type") : null;
  if (given === null || given === "text/plain;charset=UTF-8") {
    response.headers.set("content-type", /^text\/[^;]*$/.test(type) ? `${type}; charset=utf-8` : type);
  }
  vary(response.headers, "Accept");
  return response;
}
