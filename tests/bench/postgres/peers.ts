// pg-boss and graphile-worker, behind one shape. Each runs in this process, as our side does, with LISTEN on.
import { setImmediate as nextTurn } from "node:timers/promises";
import { Logger, makeWorkerUtils, run } from "graphile-worker";
import { PgBoss } from "pg-boss";

export interface Job {
  readonly n: number;
  readonly account: string;
}

/** A queue whose workers call `work` for each job. */
export interface Peer extends AsyncDisposable {
  add(job: Job): Promise<unknown>;
  addAll(jobs: Job[]): Promise<unknown>;
  /** How many jobs the database does not yet know to be done. */
  unfinished(): Promise<number>;
}

/** How many workers there are, and how many jobs they fetch and complete in one call. */
export interface Tuning {
  readonly workers: number;
  readonly batch: number;
}

export async function pgBoss(url: string, work: (job: Job) => void, { workers, batch }: Tuning): Promise<Peer> {
  const boss = new PgBoss({ connectionString: url, useListenNotify: true, max: 10 });
  boss.on("error", console.error);
  await boss.start();
  await boss.createQueue("jobs", { notify: true });
  // A worker that has found a job looks for the next at once. Its own loop would wait for a notification or 500 ms.
  const options = {
    batchSize: batch,
    localConcurrency: workers,
    pollingIntervalSeconds: 0.5,
    notifyPollingIntervalSeconds: 0.5,
  };
  const worker: string = await boss.work<Job>("jobs", { ...options, burstWhenBatchFull: true }, (jobs) => {
    for (const { data } of jobs) work(data);
    if (batch === 1) boss.notifyWorker(worker);
    return Promise.resolve();
  });
  return {
    add: (job) => boss.send("jobs", job),
    addAll: (jobs) => boss.insert("jobs", jobs.map((data) => ({ data }))),
    async unfinished() {
      const { rows } = await boss.getDb().executeSql("SELECT count(*) FROM pgboss.job WHERE state < 'completed'");
      return Number(rows[0].count);
    },
    async [Symbol.asyncDispose]() {
      await boss.deleteAllJobs("jobs");
      await boss.stop();
    },
  };
}

/** Without `work` it only adds jobs. */
export async function graphileWorker(
  url: string,
  work: ((job: Job) => void) | undefined,
  { workers, batch }: Tuning,
): Promise<Peer> {
  const shared = { connectionString: url, logger: new Logger(() => () => {}), maxPoolSize: 10 };
  const utils = await makeWorkerUtils(shared);
  await utils.migrate();
  const batching = batch > 1 ? { localQueue: { size: batch }, completeJobBatchDelay: 10, failJobBatchDelay: 10 } : {};
  const runner = work && await run({
    ...shared,
    concurrency: workers,
    noHandleSignals: true,
    taskList: { job: (payload) => work(payload as Job) },
    preset: { worker: batching },
  });
  return {
    add: (job) => utils.addJob("job", job),
    addAll: (jobs) => utils.addJobs(jobs.map((payload) => ({ identifier: "job", payload }))),
    unfinished: () =>
      utils.withPgClient(async (client) => {
        return Number((await client.query("SELECT count(*) FROM graphile_worker._private_jobs")).rows[0].count);
      }),
    async [Symbol.asyncDispose]() {
      await runner?.stop();
      await utils.release();
    },
  };
}

/** Turns the jobs that callers add in one turn of the event loop into one call of `addAll`. */
export function gathering(peer: Peer): (job: Job) => Promise<unknown> {
  let jobs: Job[] = [];
  let added: Promise<unknown>;
  return (job) => {
    if (jobs.push(job) > 1) return added;
    return added = nextTurn().then(() => {
      const gathered = jobs;
      jobs = [];
      return peer.addAll(gathered);
    });
  };
}
