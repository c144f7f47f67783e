/**
 * A live page, JSON and Prometheus metrics of a running system, as one router to mount.
 *
 * @module
 */
export { inspector } from "./inspector.ts";
export type { InspectorOptions } from "./options.ts";
export type { EventsReport } from "./events_report.ts";
export type { InspectorReport } from "./report.ts";
