import type { Exchange } from "./exchange.ts";
import { editable, vary } from "../http/headers.ts";
import { preferredType } from "../http/preferences.ts";
import { problem } from "../http/problem.ts";

/** Answers with the writer that the client likes best, or with a 406 that lists what there is. */
export async function negotiate(
  accept: string | null,
  exchange: Exchange,
  writers: Readonly<Record<string, () => unknown>>,
  init?: ResponseInit,
): Promise<Response> {
  const offers = Object.keys(writers);
  const type = preferredType(accept, offers);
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
