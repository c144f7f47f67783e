import type { StoredSnapshot } from "../../../cells/mod.ts";
import { describe, groupBy } from "../../../loop/internal.ts";
import type { StoreRow } from "../events_report.ts";
import { familyOf } from "../family.ts";
import { clipped } from "../label_budget.ts";
import { type CellSample, CROWDED } from "./network_sample.ts";
import { LATELY, type Recent } from "./outcomes.ts";
import { counted, perSecond, size, timeSpan, whole } from "../page/widgets.ts";
import { nodesOf, type PartSample } from "./part_sample.ts";
import type { Finding, FindingKind, InFlightRow, ProcessRow } from "../report.ts";
import type { RouteSample } from "./route_tally.ts";
import type { Readings } from "./sample.ts";

/** Each kind and its severity, the worst first. */
export const SEVERITIES: Readonly<Record<FindingKind, Finding["severity"]>> = {
  down: "critical",
  stuck: "critical",
  failing: "critical",
  hanging: "critical",
  memory: "critical",
  noWorker: "critical",
  bottleneck: "warning",
  restarting: "warning",
  errors: "warning",
  retrying: "warning",
  slow: "warning",
  misfit: "warning",
  paused: "warning",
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
    return notable.flatMap((cell) => ofCell(cell, letters.get(cell.snapshot.id) ?? 0, readings));
  });
  const all = [
    ...collapse([...parts, ...ofRecovered(readings, parts)]),
    ...collapse(cells),
    ...collapse(readings.stores.flatMap((store) => ofStoredCells(store, cells))),
    ...routes.flatMap(ofRoute),
    ...inFlight.flatMap(ofRequests),
    ...ofProcess(process),
  ];
  const incidents = [...readings.failures, ...readings.deadLetters];
  return all.sort((a, b) => RANKS.indexOf(a.kind) - RANKS.indexOf(b.kind)).map((one) => {
    const alike = incidents.filter(({ error }) => error === one.error);
    const chain = (alike.find(({ name }) => name === one.subject) ?? alike.at(0))?.chain;
    return chain ? { ...one, chain } : one;
  });
}

function finding(kind: FindingKind, subject: string, text: string, error?: string | null): Finding {
  return { kind, severity: SEVERITIES[kind], subject: clipped(subject), text, count: 1, ...(error && { error }) };
}

/** Makes one finding of those about a family, so that a thousand sessions do not bury the rest. */
function collapse(findings: ReadonlyArray<Finding>): Finding[] {
  const likeness = ({ kind, environment, store, subject }: Finding) =>
    JSON.stringify([kind, environment, store, familyOf(subject)]);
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

/** `letters` is how many dead letters it has in memory. */
function ofCell(cell: CellSample, letters: number, { time, deadLetters }: Readings): Finding[] {
  const { environment, snapshot, recent, lastFailure, pressure, rate, isOverdue, trouble, outage } = cell;
  const { id, depth, capacity, status, retrying, stored } = snapshot;
  const lastError = lastFailure && describe(lastFailure.error);
  const lastLoss = deadLetters.find(({ owner, name }) => owner === environment && name === id)?.error;
  const found: Finding[] = [];
  if (cell.isPaused) found.push(finding("paused", id, `is paused, with ${counted(depth, "event")} waiting`));
  if (outage) found.push(finding("down", id, outage.what, outage.error));
  if (isOverdue) {
    const doing = status === "starting" || status === "stopping" ? `been ${status}` : "been on one event";
    const text = `has ${doing} for ${timeSpan(snapshot.oldestRunning!)}${
      depth > 0 ? `, with ${whole(depth)} more waiting` : ""
    }`;
    found.push(finding(trouble === "stuck" ? "stuck" : "slow", id, text));
  }
  if (recent) found.push(ofFailures(id, recent, "lost", "event", lastLoss ?? lastError));
  else if (letters > 0) {
    found.push(finding("deadLetters", id, `has ${counted(letters, "dead letter")} in memory`, lastLoss));
  }
  if (retrying) {
    const age = stored?.oldestAge ?? snapshot.oldestAge;
    const oldest = age === undefined ? "" : `, and its oldest is ${timeSpan(age)} old`;
    found.push(finding("retrying", id, `waits to try ${counted(retrying, "event")} again${oldest}`, lastError));
  } else if (!recent && lastFailure && time - lastFailure.time < LATELY) {
    found.push(finding("errors", id, `failed ${timeSpan(time - lastFailure.time)} ago`, lastError));
  }
  if (stored) found.push(...ofStore(id, stored, lastLoss));
  if (pressure === "bottleneck" && !isOverdue && !outage) {
    const pace = rate === null ? "" : `, and handles ${perSecond(rate)}`;
    found.push(finding("bottleneck", id, `has ${whole(depth)} of ${whole(capacity)} events waiting${pace}`));
  }
  return found.map((one) => ({ ...one, environment }));
}

/** What only the store knows. `told` are the findings of this process's cells. */
function ofStoredCells({ name, cells, error }: StoreRow, told: ReadonlyArray<Finding>): Finding[] {
  const isTold = (kind: FindingKind, cell?: string): boolean =>
    told.some((it) => it.kind === kind && (cell ?? it.subject) === it.subject);
  if (error !== undefined) return isTold("down") ? [] : [finding("down", name, "cannot be read", error)];
  return cells.flatMap(({ cell, counts, isPaused, lacksWorker, misfits }) => {
    const waiting = counted(counts.waiting, "event");
    const work = counts.waiting > 0 ? `${waiting} waiting` : "events that are due";
    const found = [
      isPaused && finding("paused", cell, `is paused, with ${waiting} waiting`),
      !isPaused && lacksWorker && finding("noWorker", cell, `has ${work}, and no process runs it`),
      misfits > 0 && finding("misfit", cell, `has ${counted(misfits, "run")} whose stored steps do not fit its code`),
      counts.retrying > 0 && !isTold("retrying", cell) &&
      finding("retrying", cell, `waits to try ${counted(counts.retrying, "event")} again`),
      counts.dead > 0 && !isTold("deadLetters", cell) &&
      finding("deadLetters", cell, `has ${counted(counts.dead, "dead letter")} in its store`),
    ];
    return found.flatMap((one) => one ? { ...one, store: name } : []);
  });
}

function ofStore(
  id: string,
  { error, deadLetters, bytes, maxBytes }: StoredSnapshot,
  lastLoss: string | undefined,
): Finding[] {
  const found: Finding[] = [];
  if (error !== undefined) found.push(finding("down", id, "cannot use its store", error));
  if (bytes >= maxBytes * CROWDED) {
    found.push(finding("bottleneck", id, `has stored ${size(bytes)} of its ${size(maxBytes)}`));
  }
  if (deadLetters > 0) {
    found.push(finding("deadLetters", id, `has ${counted(deadLetters, "dead letter")} in its store`, lastLoss));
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
