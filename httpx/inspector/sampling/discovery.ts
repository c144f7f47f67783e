import { RunningEnvironment } from "../../../cells/internal.ts";
import { type Lifecycle, RunningSentinel } from "../../../loop/internal.ts";
import { type RequestSource, RunningServer } from "../../internal.ts";
import { RequestMeter } from "./request_meter.ts";

/** What there is to look at now. Environments and servers are under names that differ. */
export interface Found {
  /** The root, and the other parts that are in no tree before them. */
  readonly tops: ReadonlyArray<Lifecycle>;
  /** Every part of every tree. */
  readonly parts: ReadonlyArray<Lifecycle>;
  readonly environments: ReadonlyMap<string, RunningEnvironment>;
  readonly meters: ReadonlyMap<string, RequestMeter>;
}

/** Finds the environments and servers of some trees. A server's requests are counted from when it is observed. */
export class Discovery {
  readonly #parts: ReadonlyArray<Lifecycle>;
  readonly #followed = new WeakSet<RunningSentinel>();
  readonly #meters = new WeakMap<RunningServer, RequestMeter>();
  /** The fetch handlers that the inspector is mounted in. They are in no tree. */
  readonly #handlers: RequestMeter[] = [];
  readonly #ids = new WeakMap<Lifecycle, string>();
  readonly #prefix = crypto.randomUUID().slice(0, 8);
  #named = 0;

  constructor(parts: ReadonlyArray<Lifecycle>) {
    this.#parts = parts;
    for (const part of parts) this.#walk(part, new Set());
  }

  addHandler(handler: RequestSource): void {
    this.#handlers.push(new RequestMeter(handler));
  }

  find(): Found {
    const seen = new Set<Lifecycle>();
    const tops = this.#parts.filter((part) => !seen.has(part) && this.#walk(part, seen));
    const environments = new Map<string, RunningEnvironment>();
    const meters = new Map<string, RequestMeter>();
    for (const part of seen) {
      if (part instanceof RunningEnvironment) environments.set(freeName(environments, part.name), part);
      if (part instanceof RunningServer) meters.set(freeName(meters, part.name), this.#meters.get(part)!);
    }
    for (const meter of this.#handlers) meters.set(freeName(meters, "handler"), meter);
    return { tops, parts: [...seen], environments, meters };
  }

  /** Names a part for as long as it exists. A page that outlives the process cannot name another part by mistake. */
  readonly idOf = (part: Lifecycle): string => {
    if (!this.#ids.has(part)) {
      this.#named++;
      this.#ids.set(part, `${this.#prefix}-${this.#named}`);
    }
    return this.#ids.get(part)!;
  };

  partWith(id: string): Lifecycle | undefined {
    return this.find().parts.find((part) => this.#ids.get(part) === id);
  }

  /** Adds a tree to `seen`, and starts to follow what is new in it. It does not recurse, as a tree may be deep. */
  #walk(top: Lifecycle, seen: Set<Lifecycle>): true {
    const open = [top];
    for (const part of open) {
      seen.add(part);
      if (part instanceof RunningServer && !this.#meters.has(part)) this.#meters.set(part, new RequestMeter(part));
      if (!(part instanceof RunningSentinel)) continue;
      if (!this.#followed.has(part)) (part.onObserved ??= []).push((child) => this.#walk(child, new Set()));
      this.#followed.add(part);
      for (const { observable } of part.childList.list()) open.push(observable);
    }
    return true;
  }
}

/** Numbers a name that is taken. */
export function freeName(taken: ReadonlyMap<string, unknown>, name: string): string {
  let free = name;
  for (let number = 2; taken.has(free); number++) free = `${name} #${number}`;
  return free;
}
