import { Clock, Context, type Duration, Effect } from "../../loop/effect.ts";
import { InvalidOption, type Sentinel, type TreeSnapshot } from "../../loop/mod.ts";
import {
  choiceOption,
  flagOption,
  knownOptions,
  type Lifecycle,
  monotonicMillis,
  periodOption,
  RunningSentinel,
} from "../../loop/internal.ts";
import type { HttpHandler } from "../context.ts";
import { exchangeOf } from "../handler/request_context.ts";
import { problem } from "../http/problem.ts";

/** The options of `Httpx.health`. */
export interface HealthOptions {
  /**
   * The question that it answers. `"readiness"` is whether to send requests here. `"liveness"` is whether to leave the
   * process running: it fails only where the tree cannot mend itself, because it has stopped or a part is stuck.
   * @default "readiness"
   */
  readonly probe?: "readiness" | "liveness";
  /**
   * A cell or an actor counts as stuck once one call has run for this long while others wait behind it.
   * @default "1 minute"
   */
  readonly stuckAfter?: Duration.Input;
  /**
   * The names of parts, or the ids of cells, that the service can do without. Neither they nor the parts below them count.
   * @default []
   */
  readonly ignore?: ReadonlyArray<string>;
  /**
   * Lists the troubled parts in a 503, with their errors. Turn it on only where strangers cannot ask.
   * @default false
   */
  readonly detailed?: boolean;
}

/** What can be wrong with a part, the worst first. */
const STATES = ["stuck", "down", "backing off", "stopping", "starting"] as const;

interface Finding {
  readonly part: string;
  readonly state: (typeof STATES)[number];
  readonly reason: string | undefined;
  readonly isRoot: boolean;
}

const MOST_LISTED = 20;
const HEADERS = { "cache-control": "no-store" };

/**
 * Makes a handler for a load balancer's or an orchestrator's probe. It answers 200 while the tree can serve, and 503
 * while it starts or stops, or has a part that is down, backing off or stuck.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 * import { open, Sentinel } from "@tidewell/core/loop";
 *
 * await using root = await open(Sentinel.start());
 * const app = Httpx.handler(Httpx.health(root.value));
 * assert.equal((await app(new Request("http://localhost/"))).status, 200);
 * await root.run(root.value.stop);
 * assert.equal((await app(new Request("http://localhost/"))).status, 503);
 * ```
 *
 * @throws {InvalidOption} If `root` is no sentinel, or an option is wrong.
 */
export function health(root: Sentinel, options: HealthOptions = {}): HttpHandler<unknown> {
  knownOptions(options, ["probe", "stuckAfter", "ignore", "detailed"]);
  if (!(root instanceof RunningSentinel)) throw new InvalidOption("root", "a sentinel", root);
  const liveness = choiceOption("probe", options.probe, ["readiness", "liveness"]) === "liveness";
  const stuckAfter = periodOption("stuckAfter", options.stuckAfter, 60_000);
  const detailed = flagOption("detailed", options.detailed);
  const { ignore = [] } = options;
  if (!Array.isArray(ignore) || ignore.some((name) => typeof name !== "string")) {
    throw new InvalidOption("ignore", "a list of names", ignore);
  }
  const ignored = new Set<string>(ignore);

  // The tree has a clock of its own, which the request need not share.
  const clock = Context.get(root.services, Clock.Clock);

  return (_request, context) =>
    Effect.map(root.snapshot, (tree) => {
      const all = [...findingsIn(tree, ignored), ...stallsIn(root, ignored, monotonicMillis(clock), stuckAfter)];
      const findings = all.filter((finding) => !liveness || isFatal(finding)).sort(worstFirst);
      if (findings.length === 0) return Response.json({ status: "ok" }, { headers: HEADERS });
      exchangeOf(context).isProbe = true;
      const { state, isRoot } = findings[0];
      const parts = findings.slice(0, MOST_LISTED).map(({ part, state, reason }) => ({ part, state, reason }));
      const extensions = detailed ? { parts } : undefined;
      return problem(503, `${isRoot ? "The service" : "A part"} is ${state}`, { headers: HEADERS, extensions });
    });
}

/** What a snapshot shows to be wrong. It does not recurse, since a tree may be of any depth. */
function findingsIn(tree: TreeSnapshot, ignored: ReadonlySet<string>): Finding[] {
  const findings: Finding[] = [];
  const nodes = [tree];
  for (const node of nodes) {
    const state = stateOf(node);
    const reason = node.trouble ?? node.lastError ?? undefined;
    if (state !== undefined) findings.push({ part: node.name, state, reason, isRoot: node === tree });
    for (const child of node.children) if (!ignored.has(child.name)) nodes.push(child);
  }
  return findings;
}

/** The parts that run and do not get on. */
function stallsIn(root: Lifecycle, ignored: ReadonlySet<string>, now: number, stuckAfter: number): Finding[] {
  const findings: Finding[] = [];
  const parts = [root];
  for (const part of parts) {
    for (const { state, reason, cell } of part.stalls(now, stuckAfter)) {
      if (cell === undefined || !ignored.has(cell)) findings.push({ part: part.name, state, reason, isRoot: false });
    }
    if (!(part instanceof RunningSentinel)) continue;
    for (const { observable } of part.childList.list()) if (!ignored.has(observable.name)) parts.push(observable);
  }
  return findings;
}

/** The root's own state comes before that of any part. */
function worstFirst(a: Finding, b: Finding): number {
  return +b.isRoot - +a.isRoot || STATES.indexOf(a.state) - STATES.indexOf(b.state);
}

/** A part that has finished its work has left the tree, so one that is stopped and still listed is missed. */
function stateOf({ status, starting, trouble, nextTryIn }: TreeSnapshot): Finding["state"] | undefined {
  if (starting) return "starting";
  if (trouble !== undefined) return "stuck";
  if (nextTryIn !== null) return "backing off";
  if (status === "stopped") return "down";
  return status === "stopping" ? "stopping" : undefined;
}

function isFatal({ state, isRoot }: Finding): boolean {
  return state === "stuck" || (isRoot && state === "down");
}
