export { event } from "./api/event.ts";
export { environment } from "./environment/running_environment.ts";
