export { behavior } from "./behavior.ts";
