export { eventId } from "./binding/delivery.ts";
export { connect } from "./running_connection.ts";
