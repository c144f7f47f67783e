// The members of the namespace `Cells`.
export { environment } from "./environment.ts";
export { event } from "./event.ts";
