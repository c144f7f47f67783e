// The members of the namespace `Httpx`.
export { cookie } from "./cookies.ts";
export { handler } from "./fetch_handler.ts";
export { list } from "./listing.ts";
export { ampersand, depth, partN, splitId, trimPast } from "./paths.ts";
export { url } from "./pattern.ts";
export { resources } from "./resources.ts";
export { custom } from "./routers/custom.ts";
export { mount } from "./routers/mount.ts";
export { nested } from "./routers/nested.ts";
export { noExtPath, path } from "./routers/path.ts";
export { routes } from "./routers/routes.ts";
export { subdomain } from "./routers/subdomain.ts";
export { getOnly, verbs } from "./routers/verbs.ts";
export { wrap } from "./routers/wrap.ts";
export { serve } from "./server.ts";
