import type { AnyMiddleware } from "../context.ts";

/** Turns a segment into the name that it is looked up by. */
export type Prepare = (segment: string) => string;

/** The test of one segment. */
export interface SegmentMatcher {
  /** The name that the segment must have. Without one, any segment passes. */
  readonly fixed?: string;
  /** The parameter that the segment becomes. A step with neither name is a `&`. */
  readonly param?: string;
  readonly prepare?: Prepare;
}

/** All that the routers above have settled about a request that comes this far. */
export interface RouteScope {
  readonly steps: ReadonlyArray<SegmentMatcher>;
  /** The `*rest` parameters, each with the index of its first segment. */
  readonly rests: ReadonlyArray<{ readonly name: string; readonly from: number }>;
  /** Whether a handler here takes this path alone, and not the paths below it. */
  readonly exact: boolean;
  /** Whether the path must end here, whatever the routers below say. */
  readonly ended: boolean;
  /** Whether the path must, or must not, end in a slash. Undefined where that makes no difference. */
  readonly slash: boolean | undefined;
  /** The method that leads here. Without one, all but `except` do. */
  readonly method: string | undefined;
  readonly except: ReadonlyArray<string>;
  /** The host's labels that are taken, from the right. */
  readonly labels: ReadonlyArray<string>;
  /** The index of the first resource's segment. */
  readonly resourcesFrom: number;
  readonly middleware: ReadonlyArray<AnyMiddleware>;
  /** The middleware above the choice of the method, which is what wraps a 405 or the answer to OPTIONS. */
  readonly shared: ReadonlyArray<AnyMiddleware>;
}

/** The scope of the outermost router. */
export const ROOT_SCOPE: RouteScope = {
  steps: [],
  rests: [],
  exact: false,
  ended: false,
  slash: undefined,
  method: undefined,
  except: [],
  labels: [],
  resourcesFrom: 0,
  middleware: [],
  shared: [],
};

/** The scope some steps further on, or nothing where the path had to end before them. */
export function descend(
  scope: RouteScope,
  steps: ReadonlyArray<SegmentMatcher>,
  exact: boolean,
): RouteScope | undefined {
  if (scope.ended) return steps.length === 0 ? scope : undefined;
  return { ...scope, steps: [...scope.steps, ...steps], exact, slash: steps.length === 0 ? scope.slash : undefined };
}

/** The scope as a pattern, such as `/users/:id`. */
export function patternOf({ steps, rests, exact, slash }: RouteScope): string {
  const parts = steps.map(({ fixed, param }) => fixed ?? (param === undefined ? "&" : `:${param}`));
  if (!exact) parts.push(`*${rests.findLast(({ from }) => from === steps.length)?.name ?? ""}`);
  else if (slash) parts.push("");
  return `/${parts.join("/")}`;
}

/** Where a parameter is among the segments. */
export interface Capture {
  readonly name: string;
  readonly index: number;
  /** Whether it takes the segments after `index` too. */
  readonly rest: boolean;
}

/** Where the parameters of a scope are. */
export function capturesOf({ steps, rests }: RouteScope): Capture[] {
  return [
    ...steps.flatMap(({ param }, index) => param === undefined ? [] : { name: param, index, rest: false }),
    ...rests.map(({ name, from }) => ({ name, index: from, rest: true })),
  ];
}

/** The parameters of a request. */
export function paramsOf(captures: ReadonlyArray<Capture>, segments: ReadonlyArray<string>): Record<string, string> {
  const params: Record<string, string> = {};
  for (const { name, index, rest } of captures) params[name] = rest ? segments.slice(index).join("/") : segments[index];
  return params;
}
