/**
 * A live page, JSON and Prometheus metrics of a running system, as one router to mount.
 *
 * @module
 */
export { inspector, type InspectorOptions } from "./inspector.ts";
export type { InspectorReport } from "./report.ts";
