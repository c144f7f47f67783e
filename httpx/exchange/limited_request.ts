import { HttpError } from "../http/errors.ts";
import type { Exchange } from "./exchange.ts";
import { cutOff, jsonRefusal, malformedForm, metered, readUpTo, tooLarge } from "../http/reading.ts";
import { withUrl } from "./with_url.ts";

/** How much of a body a handler may read. All copies of one request share it. */
export interface BodyLimit {
  limit: number;
  /** Set once a reading has gone past the limit. */
  refusal?: HttpError;
}

interface LimitState {
  readonly bodyLimit: BodyLimit;
  /** Whether the body comes straight from a socket, where it cannot be longer than its `Content-Length`. */
  readonly framed: boolean;
  /** The `Content-Length` over HTTP/2, or else 0. There Deno ends a body that was broken off as if it were whole. */
  readonly leastLength: number;
  /** What `body` has given, with the stream that it reads. */
  streams?: readonly [ReadableStream, Request["body"]];
}

const STATE = Symbol("body limit");

/** The answers to the errors of the platform's parsers, which handlers still catch as the errors that they know. */
const refusals = new WeakMap<object, HttpError>();

/** Stands in for the base class until `plainPrototype` puts `Request` in its place. */
const NotYetRequest = class {} as unknown as typeof Request;

/**
 * A request whose own readers keep to the limit. It is never constructed: a request is given its prototype, since a copy
 * would cost more than the rest of a small POST, and would have to watch the client for its signal.
 */
class LimitedRequest extends NotYetRequest {
  declare [STATE]: LimitState;

  override get body(): Request["body"] {
    const source = super.body;
    const state = this[STATE];
    if (source === null || state.streams?.[0] === source) return source && state.streams![1];
    if (source.locked || this.bodyUsed || needsNoCheck(this)) return source;
    const limitedBody = metered(source, (size) => enforceLimit(this, size), (size) => requireWhole(this, size));
    state.streams = [source, limitedBody];
    return state.streams[1];
  }

  override async bytes(): Promise<Uint8Array<ArrayBuffer>> {
    const { bodyLimit } = this[STATE];
    try {
      return await readBody(this, bodyLimit.limit);
    } catch (error) {
      if (error instanceof HttpError && error.status === 413) bodyLimit.refusal = error;
      throw error;
    }
  }

  override async arrayBuffer(): Promise<ArrayBuffer> {
    const { buffer, byteOffset, length } = await this.bytes();
    return length === buffer.byteLength ? buffer : buffer.slice(byteOffset, byteOffset + length);
  }

  override async text(): Promise<string> {
    // Deno has a way to short text that needs no bytes.
    if (needsNoCheck(this) && !this.bodyUsed) return await super.text().catch(cutOff);
    return new TextDecoder().decode(await this.bytes());
  }

  override async json(): Promise<unknown> {
    const text = await this.text();
    try {
      return JSON.parse(text);
    } catch (error) {
      throw withRefusal(error, jsonRefusal(text, error));
    }
  }

  override async blob(): Promise<Blob> {
    return await new Response(await this.bytes(), { headers: this.headers }).blob();
  }

  override async formData(): Promise<FormData> {
    const whole = new Response(await this.bytes(), { headers: this.headers });
    try {
      return await whole.formData();
    } catch (error) {
      throw withRefusal(error, malformedForm(error));
    }
  }

  override clone(): Request {
    const { bodyLimit, framed, leastLength } = this[STATE];
    return adopt(super.clone(), { bodyLimit, framed, leastLength });
  }
}

let requestPrototype: Request | undefined;

/** Returns the prototype of a plain request. Deno loads `Request` on first use, which a program without HTTP is spared. */
function plainPrototype(): Request {
  if (requestPrototype !== undefined) return requestPrototype;
  requestPrototype = Request.prototype;
  Object.setPrototypeOf(LimitedRequest, Request);
  Object.setPrototypeOf(LimitedRequest.prototype, requestPrototype);
  return requestPrototype;
}

// Some servers for Node replace the global class, so there it is taken at once.
if (typeof Deno === "undefined") plainPrototype();

function adopt(request: Request, state: LimitState): Request {
  const adopted: LimitedRequest = Object.setPrototypeOf(request, LimitedRequest.prototype);
  adopted[STATE] = state;
  return adopted;
}

/** NaN where the length is unknown. Deno 2.5 lets chunks come with a `Content-Length`, which then means nothing. */
function declaredLength({ headers }: Request): number {
  const length = headers.get("content-length");
  return length === null || headers.get("transfer-encoding") !== null ? NaN : Number(length);
}

/** Whether the body is known to be within a limit before any of it is read. */
function fits(request: LimitedRequest, limit: number): boolean {
  return request[STATE].framed && declaredLength(request) <= limit;
}

/** Whether the body can be neither too long nor, without an error, too short. */
function needsNoCheck(request: LimitedRequest): boolean {
  const { bodyLimit, leastLength } = request[STATE];
  return leastLength === 0 && fits(request, bodyLimit.limit);
}

/** Throws a 400 if the body has ended short of its `Content-Length`. */
function requireWhole(request: LimitedRequest, size: number): void {
  if (size < request[STATE].leastLength) cutOff(new Error(`It ended after ${size} bytes`));
}

function withRefusal(error: unknown, refusal: HttpError): unknown {
  refusals.set(Object(error), refusal);
  return error;
}

/** Whether a request of this method can have a body. */
export function takesBody(method: string): boolean {
  return method !== "GET" && method !== "HEAD";
}

/** The request, with readers that keep to the limit. One of a class that overrides them itself is copied. */
export function limited(request: Request, bodyLimit: BodyLimit, exchange: Exchange): Request {
  const known = request instanceof LimitedRequest;
  if (known && request[STATE].bodyLimit === bodyLimit) return request;
  const plain = known || Object.getPrototypeOf(request) === plainPrototype();
  const framed = plain && exchange.overSocket && request === exchange.request && (!known || request[STATE].framed);
  const leastLength = framed && exchange.arrival.protocol === "HTTP/2" ? declaredLength(request) || 0 : 0;
  return adopt(plain ? request : withUrl(request, request.url, exchange), { bodyLimit, framed, leastLength });
}

/** Throws a 413 if the length that the request declares, or the `size` that has been read, is past its limit. */
export function enforceLimit(request: Request, size = 0): void {
  if (!(request instanceof LimitedRequest)) return;
  const { bodyLimit } = request[STATE];
  const isTooLarge = (size || declaredLength(request)) > bodyLimit.limit;
  if (!isTooLarge) return;
  bodyLimit.refusal = tooLarge(bodyLimit.limit);
  throw bodyLimit.refusal;
}

/** Reads a body up to a limit of the caller's, whatever the request's limit. */
export async function readBody(request: Request, limit: number): Promise<Uint8Array<ArrayBuffer>> {
  if (!(request instanceof LimitedRequest)) return await readUpTo(request.body, limit);
  if (request.bodyUsed) throw new TypeError("The body was read already");
  const isWithin = fits(request, limit);
  if (!isWithin && declaredLength(request) > limit) throw tooLarge(limit);
  // Reading it whole spares a stream, which costs more than the rest of a small request.
  const bytes = isWithin
    ? await plainPrototype().bytes.call(request).catch(cutOff)
    : await readUpTo(Reflect.get(plainPrototype(), "body", request), limit);
  requireWhole(request, bytes.length);
  return bytes;
}

/** The answer to an error that `request.json()` or `request.formData()` gave for bad input. */
export function refusalOf(error: unknown): HttpError | undefined {
  return refusals.get(Object(error));
}
