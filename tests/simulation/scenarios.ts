import { sized } from "../support/size.ts";
import type { Scenario } from "./simulation.ts";

const QUICK = [0, 0, 1, 20, 300];
const LONG = [...QUICK, ...QUICK, ...QUICK, 9000, 9000, 60_000];
const KEYS = [{ key: undefined }, { key: "account" }, { key: "region" }] as const;

export const SCENARIOS: Record<string, Scenario> = {
  "one process": { processes: 1, troubles: [], jobs: QUICK },
  "crashes and pauses": { processes: 2, troubles: ["crash", "pause", "join"], jobs: QUICK },
  "calls that fail, hang or lose their answer": { processes: 2, troubles: ["faults", "crash"], jobs: QUICK },
  "restarts that wire slowly": { processes: 1, troubles: ["restart"], jobs: QUICK, release: { wiringPause: 100 } },
  "deploys beside long jobs": { processes: 1, troubles: ["join", "stop"], jobs: LONG },
  "outages beside long jobs": { processes: 3, troubles: ["outage"], jobs: LONG },
  "jobs without a key": { processes: 3, troubles: ["join"], jobs: LONG, release: { key: undefined } },
  "jobs of hours": {
    processes: 2,
    troubles: ["join", "stop"],
    jobs: [...Array(20).fill(QUICK).flat(), sized(900_000, 7_200_000)],
  },
  "jobs that hold the thread": {
    processes: 2,
    troubles: [],
    jobs: [...Array(8).fill(QUICK).flat(), 40_000],
    jobsBlock: true,
  },
  "releases that change concurrency": {
    processes: 1,
    troubles: ["join"],
    jobs: LONG,
    release: { key: undefined },
    changes: [{ concurrency: 1 }, { concurrency: 4 }],
  },
  "releases that change the key": { processes: 1, troubles: ["join", "stop", "restart"], jobs: LONG, changes: KEYS },
  "releases that gain keyed": {
    processes: 1,
    troubles: ["restart"],
    jobs: LONG,
    release: { key: undefined },
    changes: [{ key: "account", isKeyed: true }],
  },
  "everything at once": {
    processes: 2,
    troubles: ["join", "stop", "restart", "crash", "pause", "faults", "outage"],
    jobs: LONG,
    release: { wiringPause: 50 },
    changes: [...KEYS.map((it) => ({ ...it, isKeyed: false })), { key: "region", isKeyed: true }, { concurrency: 1 }, {
      concurrency: 8,
    }],
  },
};
