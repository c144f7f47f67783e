export { event } from "./event.ts";
export { environment } from "./running_environment.ts";
