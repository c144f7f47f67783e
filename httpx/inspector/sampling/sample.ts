import type { StoreRow } from "../events_report.ts";
import type { NetworkSample } from "./network_sample.ts";
import type { PartSample } from "./part_sample.ts";
import type {
  DeadLetterRow,
  FailureRow,
  Finding,
  History,
  InFlightRow,
  ProcessRow,
  Rate,
  RegistryRow,
} from "../report.ts";
import type { RouteSample } from "./route_tally.ts";

/** The whole system at about one moment. */
export interface Readings {
  readonly time: number;
  readonly window: number | null;
  readonly trees: ReadonlyArray<PartSample>;
  readonly networks: ReadonlyMap<string, NetworkSample>;
  readonly stores: ReadonlyArray<StoreRow>;
  readonly routes: ReadonlyArray<RouteSample>;
  readonly inFlight: ReadonlyArray<InFlightRow>;
  readonly scenes: ReadonlyArray<RegistryRow>;
  readonly failures: ReadonlyArray<FailureRow>;
  readonly deadLetters: ReadonlyArray<DeadLetterRow>;
  readonly eventRate: Rate;
  readonly deadLetterRate: Rate;
  readonly process: ProcessRow;
  readonly history: History;
}

/** The readings, and what is wrong in them. */
export interface Sample extends Readings {
  readonly findings: ReadonlyArray<Finding>;
}
