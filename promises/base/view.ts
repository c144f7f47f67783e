/**
 * A view is the Promise form of an object of the core. It holds no state but that object. A subclass writes out the
 * members whose arguments or results need converting, and names the others, which are forwarded by the rule of `Promised`.
 */
import * as Stream from "effect/Stream";
import { Effect } from "../../loop/effect.ts";
import { EFFECT_FORM } from "../../loop/internal.ts";
import { call, wait } from "./call.ts";
import type { WaitOptions } from "./plain.ts";

/** The base of all views. */
export class View<Core extends object> {
  readonly #core: Core;

  constructor(core: Core) {
    this.#core = core;
  }

  get [EFFECT_FORM](): Core {
    return this.#core;
  }

  /** The object behind a view. */
  static coreOf<Core extends object>(view: View<Core>): Core {
    return view.#core;
  }

  /** The object behind a view. Any other value is returned as it is, for the core to take or refuse. */
  static unwrap(value: unknown): unknown {
    return typeof value === "object" && value !== null && #core in value ? value.#core : value;
  }
}

export const { coreOf, unwrap } = View;

/** One member of an object of the core, in Promise form. Functions are bound, so that they can be destructured. */
export function promised(core: object, key: PropertyKey): unknown {
  const member: unknown = Reflect.get(core, key);
  if (typeof member === "function") {
    return (...parts: unknown[]) => {
      const result: unknown = Reflect.apply(member, core, parts);
      return Effect.isEffect(result) ? call(result) : result;
    };
  }
  if (Effect.isEffect(member)) return (options?: WaitOptions) => wait(Reflect.get(core, key), options);
  return Stream.isStream(member) ? Stream.toAsyncIterable(member as Stream.Stream<unknown>) : member;
}

/** The members of an object of the core that a view has neither written out nor named. `run` has no Promise form. */
type Missing<Made, Named> = Made extends View<infer Core> ? Exclude<keyof Core & string, keyof Made | Named | "run">
  : never;

/** Gives a class of views the other members of the core. It does not compile while one is missing. */
export function forward<Made extends View<object>, const Named extends string>(
  type: { readonly prototype: Made },
  keys: ReadonlyArray<Named>,
  ..._missing: [Missing<Made, Named>] extends [never] ? [] : [missing: Missing<Made, Named>]
): void {
  for (const key of keys) {
    Object.defineProperty(type.prototype, key, {
      get(this: Made) {
        return promised(coreOf(this), key);
      },
    });
  }
}

const views = new WeakMap<object, object>();

/** The one view of an object, so that `===` holds between views where it holds in the core. */
export function viewOf<Made extends object>(core: object, make: () => Made): Made {
  // Each object is only ever given to one `make`.
  let view = views.get(core) as Made | undefined;
  if (view === undefined) {
    view = make();
    views.set(core, view);
  }
  return view;
}

/** States that a view has the members of its interface, which the compiler cannot see through the forwarding. */
export function typed<Interface>(view: object): Interface {
  return view as Interface;
}
