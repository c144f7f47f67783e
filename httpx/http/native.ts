// Deno.serve has a fast path, which `request.headers` and `response.body` both leave. This file answers a few questions
// without them, by reading the record that Deno keeps under a symbol. It writes nothing, and where the record is not
// as expected (another runtime, another version) it falls back on the public way.
import { Buffer } from "node:buffer";

/** Header names, in any case, with their values. */
export type HeaderList = ReadonlyArray<readonly [string, string]>;

type Slots<Inner> = { readonly [slot: symbol]: Inner | undefined };
type InnerRequest = { readonly headerList?: HeaderList };
type InnerBody = { readonly streamOrStatic?: unknown; readonly source?: unknown };
type InnerResponse = { readonly body?: InnerBody | null; readonly bodyDecoded?: boolean };

const NO_SLOT = Symbol();
let requestSlot: symbol | undefined;
let responseSlot: symbol | undefined;

/** Whether this is a Deno before 2.9. */
export const IS_OLDER_DENO: boolean = typeof Deno !== "undefined" && /^2\.[0-8]\./.test(Deno.version.deno);

function slotOf(sample: object, name: string): symbol {
  return Object.getOwnPropertySymbols(sample).find((symbol) => symbol.description === name) ?? NO_SLOT;
}

/** The headers of a request, in a form that outlasts it. `request.headers` throws once Deno has closed the request. */
export function headerListOf(request: Request): HeaderList {
  requestSlot ??= findRequestSlot();
  return innerHeaders(request, requestSlot) ?? [...request.headers];
}

function innerHeaders(request: Request, slot: symbol): HeaderList | undefined {
  const list = (request as unknown as Slots<InnerRequest>)[slot]?.headerList; // Whatever is there is checked.
  return Array.isArray(list) ? list : undefined;
}

/** The record is trusted only if that of a sample holds what the sample was given. */
function findRequestSlot(): symbol {
  const sample = new Request("http://localhost", { headers: { probe: "1" } });
  const slot = slotOf(sample, "request");
  return JSON.stringify(innerHeaders(sample, slot)) === '[["probe","1"]]' ? slot : NO_SLOT;
}

/** The value of a header, as `Headers.get` would give it. `name` is in lower case. */
export function headerIn(list: HeaderList, name: string): string | null {
  let value: string | null = null;
  for (let at = 0; at < list.length; at++) {
    const given = list[at][0];
    if (given.length !== name.length || (given !== name && given.toLowerCase() !== name)) continue;
    value = value === null ? list[at][1] : value + (name === "cookie" ? "; " : ", ") + list[at][1];
  }
  return value;
}

/** Whether the body is still being produced, as opposed to text or bytes. Undefined where that cannot be told. */
export function isStreamed(response: Response): boolean | undefined {
  responseSlot ??= findResponseSlot();
  return responseSlot === NO_SLOT ? undefined : holdsStream(response, responseSlot);
}

/** The size in bytes of a body that was made of text, bytes or a blob. Undefined where that cannot be told. */
export function knownSize(response: Response): number | undefined {
  responseSlot ??= findResponseSlot();
  // Deno 2.9 fills in the record of a plain response only when something such as its headers is read.
  void response.headers;
  const source = innerBody(response, responseSlot)?.source;
  if (typeof source === "string") return Buffer.byteLength(source);
  if (source instanceof Uint8Array) return source.length;
  return source instanceof Blob ? source.size : undefined;
}

function findResponseSlot(): symbol {
  const sample = new Response(new ReadableStream());
  const slot = slotOf(sample, "response");
  return holdsStream(sample, slot) ? slot : NO_SLOT;
}

function innerBody(response: Response, slot: symbol): InnerBody | null | undefined {
  return (response as unknown as Slots<InnerResponse>)[slot]?.body; // The callers check whatever is there.
}

function holdsStream(response: Response, slot: symbol): boolean {
  return innerBody(response, slot)?.streamOrStatic instanceof ReadableStream;
}

/** Whether `fetch` has decompressed the body, while the headers still describe it as it was sent. */
export function wasDecoded(response: Response): boolean {
  if (response.url === "" || !response.headers.has("content-encoding")) return false;
  // Whatever is there, only a boolean counts.
  const decoded = (response as unknown as Slots<InnerResponse>)[slotOf(response, "response")]?.bodyDecoded;
  return typeof decoded === "boolean" ? decoded : true;
}

/** Whether `Deno.upgradeWebSocket` has taken the request, which closes it before it is answered. */
export function wasUpgraded(request: Request): boolean {
  try {
    void request.body;
    return false;
  } catch {
    return true;
  }
}
