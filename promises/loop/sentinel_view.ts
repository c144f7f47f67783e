import { Lifecycle } from "../../loop/internal.ts";
import type * as Core from "../../loop/mod.ts";
import { call } from "../base/call.ts";
import type { WaitOptions } from "../base/plain.ts";
import { coreOf, forward, unwrap } from "../base/view.ts";
import { coreLoopOptions } from "./loop.ts";
import { lifecycleOf, type Observable, ObservableView } from "./observable.ts";
import { partOf } from "./parts.ts";
import { Resources } from "./resources.ts";
import type { SpawnOptions } from "./sentinel.ts";
import { coreWork } from "./work.ts";

/** The view of a sentinel. */
export class SentinelView extends ObservableView<Core.Sentinel> {
  get children(): Observable[] {
    return coreOf(this).children.map((child) => partOf(child));
  }

  async own(given: unknown): Promise<unknown> {
    const thing = await given;
    const part = unwrap(thing);
    if (part instanceof Lifecycle) await call(coreOf(this).observe(part));
    else await call(Resources.of(coreOf(this)).add(thing));
    return thing;
  }

  observe(...observables: unknown[]): Promise<void> {
    return call(coreOf(this).observe(...coresOf(observables)));
  }

  forget(...observables: unknown[]): Promise<void> {
    return call(coreOf(this).forget(...coresOf(observables)));
  }

  async spawn(id: Core.Name | number, work: unknown, options?: SpawnOptions): Promise<Observable> {
    const sentinel = coreOf(this);
    // The child outlives its caller, so it gets the sentinel's services.
    const { services } = lifecycleOf(sentinel);
    return partOf(await call(sentinel.spawn(id, coreWork(work), coreLoopOptions(options)), undefined, services));
  }

  override restart(options?: WaitOptions): Promise<void> {
    Resources.of(coreOf(this)).noteRestart();
    return super.restart(options);
  }

  override async stop(options?: WaitOptions): Promise<void> {
    const resources = Resources.of(coreOf(this));
    resources.noteStop();
    try {
      await super.stop(options);
    } finally {
      await resources.releaseLeftovers();
    }
  }

  override async [Symbol.asyncDispose](): Promise<void> {
    await super[Symbol.asyncDispose]();
    await Resources.of(coreOf(this)).releaseLeftovers();
  }
}

forward(SentinelView, ["snapshot", "recentEvents", "events"]);

function coresOf(observables: unknown[]): Core.Observable[] {
  return observables.map(unwrap) as Core.Observable[]; // The core checks each.
}
