export { eventId } from "./delivery.ts";
export { connect } from "./running_connection.ts";
