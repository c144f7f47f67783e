import * as Core from "../../loop/mod.ts";
import { call, withoutSignal } from "../base/call.ts";
import type { Plain, WaitOptions } from "../base/plain.ts";
import { coreOf, forward } from "../base/view.ts";
import { type Observable, ObservableView, type OtherMembers } from "./observable.ts";
import { startPart } from "./parts.ts";
import { coreWork, type TaskContext } from "./work.ts";

/** A group of background jobs. One that fails is logged and counted, and the others go on. */
export interface Jobs extends Observable, OtherMembers<Core.Jobs, "add"> {
  /** Queues a job, after waiting for room if need be. A stop aborts the job's `signal`. */
  add(job: (context: TaskContext) => unknown, options?: JobOptions): Promise<void>;
}

/** The options of one job. */
export interface JobOptions extends Plain<Core.JobOptions>, WaitOptions {}

/** The options of a group of jobs. */
export interface JobsOptions extends Plain<Core.JobsOptions> {}

/** The view of a group of jobs. */
export class JobsView extends ObservableView<Core.Jobs> {
  add(job: unknown, options?: JobOptions): Promise<void> {
    return call(coreOf(this).add(coreWork(job), withoutSignal(options)), options?.signal);
  }
}

forward(JobsView, ["drain", "running", "queued"]);

/** Starts groups of jobs. */
export interface JobsModule {
  /**
   * Starts a group of jobs.
   *
   * ```ts
   * import { Jobs } from "@tidewell/core/promises";
   *
   * await using mail = await Jobs.start({ name: "mail", limit: 2 });
   * for (const to of ["ada", "bob", "cy"]) await mail.add(() => console.log(`sent to ${to}`));
   * await mail.drain();
   * ```
   *
   * @throws {InvalidOption} If an option is refused.
   */
  start(options?: JobsOptions): Promise<Jobs>;
}

/** Background jobs under a limit. */
export const Jobs: JobsModule = { start: (options) => startPart(Core.Jobs.start(options)) };
