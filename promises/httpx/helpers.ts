// The members of `Httpx` that take and return plain values, and so are the core's own.
import { Httpx as Core } from "../../httpx/mod.ts";
import type { CookieOptions } from "./middleware.ts";

/** Returns the value of a `Set-Cookie` header. */
export const cookie: (name: string, value: string, options?: CookieOptions) => string = Core.cookie;
/** Lists the routes of a router. */
export const list: typeof Core.list = Core.list;
/** Gives a subtree to any fetch handler, or to an object with a `fetch` method, with the prefix taken off the URL. */
export const mount: typeof Core.mount = Core.mount;
/** Fills the parameters of a pattern in, and returns the path. */
export const url: typeof Core.url = Core.url;
/** Reads a path as resources and their ids. */
export const resources: typeof Core.resources = Core.resources;
/** Returns what follows a prefix in a path, up to the first of some separators. */
export const ampersand: typeof Core.ampersand = Core.ampersand;
/** Counts the segments of a path. */
export const depth: typeof Core.depth = Core.depth;
/** Returns the segment with this index, counted from zero. */
export const partN: typeof Core.partN = Core.partN;
/** Takes the last segment off a path of two or more, as its id. */
export const splitId: typeof Core.splitId = Core.splitId;
/** Cuts text off at the first of some characters. */
export const trimPast: typeof Core.trimPast = Core.trimPast;
