/**
 * Turns a behavior that is written with Promises into one that the core can run. A behavior that is in the core's form
 * already, such as a built-in one, goes through untouched, with its markers and hooks.
 */
import { isPromiseLike } from "../../loop/internal.ts";
import { behaviorAdapters, isLibraryBehavior, type ModuleBehavior } from "../../cells/internal.ts";
import type * as Core from "../../cells/mod.ts";
import { typed } from "../base/view.ts";
import type { Behavior, CellContext, Hook } from "./behavior.ts";
import { ContextView, contextViews } from "./context_view.ts";
import { eventOf } from "./event.ts";

/** The behaviors and factories that are known to be in the core's form. */
const ready = new WeakSet<object>();

/** Notes that a built-in behavior's factory is in the core's form. It keeps its identity, by which `keyed` knows it. */
export function builtInFactory(factory: object): () => never {
  ready.add(factory);
  return typed(factory);
}

/** Notes that a factory, and each behavior that it makes, is in the core's form. */
export function asReady(source: unknown): () => never {
  const make = typeof source === "function" ? source : () => source;
  const factory = (...parts: unknown[]): unknown => {
    const made: unknown = make(...parts);
    if (typeof made === "object" && made !== null) ready.add(made);
    return made;
  };
  ready.add(factory);
  return typed(factory);
}

/** The core's form of a behavior or a factory. Any other value is left for the core to refuse. */
export function coreSource(source: unknown): Core.BehaviorSource {
  if (typeof source !== "function") return coreBehavior(source);
  if (ready.has(source)) return typed(source);
  return typed((...parts: unknown[]) => {
    const made: unknown = source(...parts);
    return isPromiseLike(made) ? Promise.resolve(made).then(coreSource) : coreSource(made);
  });
}

behaviorAdapters.set(import.meta.url, coreSource);

function coreBehavior(given: unknown): Core.Behavior {
  const behavior = given as Behavior; // Until its `process` is found to be a function, nothing else is read.
  if (typeof behavior?.process !== "function" || ready.has(behavior)) return typed(behavior);
  if (isLibraryBehavior(behavior)) {
    // A module that this entry starts in workers is written in this entry's style.
    if ("~adapter" in behavior) {
      Object.assign(behavior, { "~adapter": import.meta.url } satisfies Partial<ModuleBehavior>);
    }
    return typed(behavior);
  }
  const viewOf = contextViews();
  const hook = (name: Exclude<Hook, "process">): unknown => {
    const call: unknown = behavior[name];
    if (typeof call !== "function") return call;
    return (...parts: unknown[]) => {
      const view = viewOf(parts.pop() as Core.CellContext); // Each hook gets its context last.
      return ContextView.enter(view, () => call.call(behavior, ...parts, view));
    };
  };
  const adapted = Object.assign(otherMembersOf(behavior), {
    init: hook("init"),
    recover: hook("recover"),
    terminate: hook("terminate"),
    process(event: Core.CellEvent, context: Core.CellContext): unknown {
      const view = viewOf(context);
      return ContextView.enter(view, () => behavior.process(eventOf(event), typed<CellContext>(view)));
    },
  });
  ready.add(adapted);
  return typed(adapted);
}

/** What the core reads of a behavior beside its hooks: `details`, `save`, `restore` and the defaults for options. */
const OTHER_MEMBERS = Object.keys(
  { details: 0, save: 0, restore: 0, version: 0, pure: 0, capacity: 0, emitTimeout: 0, intensity: 0 } satisfies Record<
    Exclude<keyof Core.Behavior, Hook | `~${string}`>,
    0
  >,
);

function otherMembersOf(behavior: object): Record<string, unknown> {
  const members: Record<string, unknown> = {};
  for (const key of OTHER_MEMBERS) {
    const member: unknown = Reflect.get(behavior, key);
    if (member !== undefined) members[key] = typeof member === "function" ? member.bind(behavior) : member;
  }
  return members;
}
