import type { CellSnapshot, DeadLetter } from "../../cells/mod.ts";
import { describe, groupBy } from "../../loop/internal.ts";
import { familyOf } from "./family.ts";
import { clipped } from "./label_budget.ts";
import { type CellSample, CROWDED } from "./network_sample.ts";
import { LATELY, type Recent } from "./outcomes.ts";
import { counted, perSecond, size, timeSpan, whole } from "./page/widgets.ts";
import { nodesOf, type PartSample } from "./part_sample.ts";
import type { Finding, FindingKind, InFlightRow, ProcessRow } from "./report.ts";
import type { RouteSample } from "./route_tally.ts";
import type { Readings } from "./sample.ts";

/** Each kind and its severity, the worst first. */
export const SEVERITIES: Readonly<Record<FindingKind, Finding["severity"]>> = {
  down: "critical",
  stuck: "critical",
  failing: "critical",
  hanging: "critical",
  memory: "critical",
  bottleneck: "warning",
  restarting: "warning",
  errors: "warning",
  retrying: "warning",
  slow: "warning",
  deadLetters: "warning",
  lagging: "warning",
};

const RANKS = Object.keys(SEVERITIES);

/** The milliseconds of lag, and the share of the heap's limit, from which they are findings. */
const LAGGING = 1000;
const HEAP_FULL = 0.9;

/** What is wrong in a sample, the worst first. Work that has run for `stuckAfter` milliseconds counts as stuck. */
export function findingsIn(readings: Readings, stuckAfter: number): Finding[] {
  const { trees, networks, routes, inFlight, process } = readings;
  const parts = nodesOf(trees).flatMap((part) => ofPart(part, stuckAfter));
  const cells = [...networks.values()].flatMap(({ notable, letters }) => {
    return notable.flatMap((cell) => ofCell(cell, letters.get(cell.snapshot.id)?.at(-1), readings.time));
  });
  const all = [
    ...collapse([...parts, ...ofRecovered(readings, parts)]),
    ...collapse(cells),
    ...routes.flatMap(ofRoute),
    ...inFlight.flatMap(ofRequests),
    ...ofProcess(process),
  ];
  return all.sort((a, b) => RANKS.indexOf(a.kind) - RANKS.indexOf(b.kind));
}

function finding(kind: FindingKind, subject: string, text: string, error?: string | null): Finding {
  return { kind, severity: SEVERITIES[kind], subject: clipped(subject), text, count: 1, ...(error && { error }) };
}

/** Makes one finding of those about a family, so that a thousand sessions do not bury the rest. */
function collapse(findings: ReadonlyArray<Finding>): Finding[] {
  const likeness = ({ kind, environment, subject }: Finding) => JSON.stringify([kind, environment, familyOf(subject)]);
  return Array.from(groupBy(findings, likeness).values(), (alike) => ({ ...alike[0], count: alike.length }));
}

function ofPart(part: PartSample, stuckAfter: number): Finding[] {
  const { name, kind, status, trouble, nextTryIn, lastError, starting, age, activity } = part;
  if (trouble !== undefined) return [finding("stuck", name, "does not end", trouble)];
  if (nextTryIn !== null) {
    const again = `has failed, and runs again in ${timeSpan(nextTryIn)}`;
    return [finding(nextTryIn > LATELY ? "down" : "restarting", name, again, lastError)];
  }
  if (status === "stopped") return [finding("down", name, "has stopped", lastError)];
  if (status === "stopping") return [finding("restarting", name, "is stopping", lastError)];
  if (starting && age !== null && age >= stuckAfter) {
    return [finding("slow", name, `has been starting for ${timeSpan(age)}`)];
  }
  if (!activity?.queued || activity.oldestRunning === null || activity.oldestRunning < stuckAfter) return [];
  const text = `has run one call for ${timeSpan(activity.oldestRunning)}, with ${whole(activity.queued)} waiting`;
  // Jobs and pools are made for long work, and have other workers. An actor does nothing else meanwhile.
  return [finding(kind === "actor" ? "stuck" : "slow", name, text)];
}

/** The parts that have failed lately and run again by now. */
function ofRecovered({ failures, time }: Readings, known: ReadonlyArray<Finding>): Finding[] {
  const told = new Set(known.map(({ subject }) => subject));
  return failures.flatMap(({ name, error, time: failedAt, kind }) => {
    if (kind !== "part" || told.has(name) || time - failedAt >= LATELY) return [];
    told.add(name);
    return [finding("restarting", name, `failed ${timeSpan(time - failedAt)} ago`, error)];
  });
}

function ofCell(cell: CellSample, lastLetter: DeadLetter | undefined, time: number): Finding[] {
  const { environment, snapshot, recent, lastFailure, pressure, rate, isOverdue, trouble, outage } = cell;
  const { id, depth, capacity, status, retrying, stored } = snapshot;
  const lastError = lastFailure && describe(lastFailure.error);
  const found: Finding[] = [];
  if (outage) found.push(finding("down", id, outage.what, outage.error));
  if (isOverdue) {
    const doing = status === "starting" || status === "stopping" ? `been ${status}` : "been on one event";
    const text = `has ${doing} for ${timeSpan(snapshot.oldestRunning!)}${
      depth > 0 ? `, with ${whole(depth)} more waiting` : ""
    }`;
    found.push(finding(trouble === "stuck" ? "stuck" : "slow", id, text));
  }
  if (recent) found.push(ofFailures(id, recent, "lost", "event", lastLetter ? describe(lastLetter.reason) : lastError));
  if (retrying) {
    const age = stored?.oldestAge ?? snapshot.oldestAge;
    const oldest = age === undefined ? "" : `, and its oldest is ${timeSpan(age)} old`;
    found.push(finding("retrying", id, `waits to try ${counted(retrying, "event")} again${oldest}`, lastError));
  } else if (!recent && lastFailure && time - lastFailure.time < LATELY) {
    found.push(finding("errors", id, `failed ${timeSpan(time - lastFailure.time)} ago`, lastError));
  }
  if (stored) found.push(...ofStore(id, stored));
  if (pressure === "bottleneck" && !isOverdue && !outage) {
    const pace = rate === null ? "" : `, and handles ${perSecond(rate)}`;
    found.push(finding("bottleneck", id, `has ${whole(depth)} of ${whole(capacity)} events waiting${pace}`));
  }
  return found.map((one) => ({ ...one, environment }));
}

function ofStore(id: string, { error, deadLetters, bytes, maxBytes }: NonNullable<CellSnapshot["stored"]>): Finding[] {
  const found: Finding[] = [];
  if (error !== undefined) found.push(finding("down", id, "cannot use its store", error));
  if (bytes >= maxBytes * CROWDED) {
    found.push(finding("bottleneck", id, `has stored ${size(bytes)} of its ${size(maxBytes)}`));
  }
  if (deadLetters > 0) {
    found.push(finding("deadLetters", id, `has ${counted(deadLetters, "dead letter")} in its store`));
  }
  return found;
}

function ofRoute({ row: { method, route }, recent, cutOff, failures: [latest] }: RouteSample): Finding[] {
  if (recent.failed === 0) return [];
  return [ofFailures(`${method} ${route}`, recent, cutOff > 0 ? "failed" : "answered 5xx to", "request", latest.error)];
}

function ofFailures(subject: string, recent: Recent, verb: string, noun: string, error: string | undefined): Finding {
  const { failed, total, mostlyFailed } = recent;
  const share = total === 1 ? `its last ${noun}` : `${whole(failed)} of its last ${counted(total, noun)}`;
  return finding(mostlyFailed ? "failing" : "errors", subject, `${verb} ${share}`, error);
}

function ofRequests({ method, route, overdue, oldest }: InFlightRow): Finding[] {
  const text = `has not answered ${counted(overdue, "request")}, the oldest for ${timeSpan(oldest)}`;
  return overdue > 0 ? [finding("hanging", `${method} ${route}`, text)] : [];
}

function ofProcess({ lag, heapUsed, heapLimit }: ProcessRow): Finding[] {
  const found: Finding[] = [];
  const share = heapUsed / heapLimit;
  if (share >= HEAP_FULL) found.push(finding("memory", "The heap", `is at ${Math.round(share * 100)}% of its limit`));
  if (lag >= LAGGING) {
    found.push(finding("lagging", "The event loop", `was blocked for ${timeSpan(lag)} within the last minute`));
  }
  return found;
}
