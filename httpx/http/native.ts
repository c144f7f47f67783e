// Deno.serve has a fast path, which `request.headers` and `response.body` both leave. This file answers a few questions
// without them, by reading the record that Deno keeps under a symbol. It writes nothing, and where the record is not
// as expected (another runtime, another version) it falls back on the public way.

type Slots<Inner> = { readonly [slot: symbol]: Inner | undefined };
type InnerRequest = { header?(name: string): string | null };
type InnerResponse = { readonly body?: { readonly streamOrStatic?: unknown } | null; readonly bodyDecoded?: boolean };

const NO_SLOT = Symbol();
let requestSlot: symbol | undefined;
let responseSlot: symbol | undefined;

function slotOf(sample: object, name: string): symbol {
  return Object.getOwnPropertySymbols(sample).find((symbol) => symbol.description === name) ?? NO_SLOT;
}

/** The `Host` header, as the client sent it. */
export function hostHeader(request: Request): string | null {
  if (requestSlot === undefined) return firstHostHeader(request);
  const inner = (request as unknown as Slots<InnerRequest>)[requestSlot]; // Whatever is there is checked below.
  return typeof inner?.header === "function" ? inner.header("host") : request.headers.get("host");
}

/** The record is trusted only once it has given the same host as the public way. */
function firstHostHeader(request: Request): string | null {
  const host = request.headers.get("host");
  const slot = slotOf(new Request("http://localhost"), "request");
  try {
    const inner = (request as unknown as Slots<InnerRequest>)[slot]; // Whatever is there, a throw is caught.
    const agrees = slot !== NO_SLOT && inner?.header?.("host") === host;
    if (agrees && host === null) return host;
    requestSlot = agrees ? slot : NO_SLOT;
  } catch {
    requestSlot = NO_SLOT;
  }
  return host;
}

/** Whether the body is still being produced, as opposed to text or bytes. Undefined where that cannot be told. */
export function isStreamed(response: Response): boolean | undefined {
  if (responseSlot === undefined) {
    const sample = new Response(new ReadableStream());
    const slot = slotOf(sample, "response");
    responseSlot = holdsStream(sample, slot) ? slot : NO_SLOT;
  }
  return responseSlot === NO_SLOT ? undefined : holdsStream(response, responseSlot);
}

function holdsStream(response: Response, slot: symbol): boolean {
  // Whatever is there is checked by the `instanceof`.
  return (response as unknown as Slots<InnerResponse>)[slot]?.body?.streamOrStatic instanceof ReadableStream;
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
