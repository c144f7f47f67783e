// Fails when the core gains a name that the entry lacks, or a member whose Promise form still shows Effect.
import assert from "node:assert/strict";
import type * as Duration from "effect/Duration";
import type * as Effect from "effect/Effect";
import type * as Layer from "effect/Layer";
import type * as Schedule from "effect/Schedule";
import type * as Stream from "effect/Stream";
import * as Core from "@tidewell/core";
import * as Promises from "@tidewell/core/promises";

/** The bridges from Promises to Effects, and their types. `main` stands for `runMain`. */
const EFFECT_ONLY = [
  ...["runMain", "MainContext", "MainOptions", "open", "App", "Run"],
  ...["Work", "WorkError", "WorkServices", "WorkValue", "BehaviorWork"],
];

const lacking = (core: string[], promises: string[]) => {
  return core.filter((name) => !promises.includes(name) && !EFFECT_ONLY.includes(name));
};

Deno.test("the entry has every value of the core, and the same error classes", () => {
  const valuesOf = (entry: object) =>
    Object.entries(entry).flatMap(([name, value]) => [name, ...Object.keys(value).map((key) => `${name}.${key}`)]);
  assert(valuesOf(Core).includes("Httpx.serve"));
  assert.deepEqual(lacking(valuesOf(Core), valuesOf(Promises)), []);
  for (const [name, value] of Object.entries(Core)) {
    if (Object(value).prototype instanceof Error) assert.equal(Reflect.get(Promises, name), value, name);
  }
});

interface Documented {
  readonly name: string;
}

async function namesOf(file: string): Promise<string[]> {
  const args = ["doc", "--json", import.meta.resolve(`../../${file}`)];
  const { stdout } = await new Deno.Command(Deno.execPath(), { args, stderr: "inherit" }).output();
  const { nodes } = JSON.parse(new TextDecoder().decode(stdout));
  return Object.values<{ symbols: Documented[] }>(nodes).flatMap(({ symbols }) => symbols.map(({ name }) => name));
}

// `deno doc --json` had another format before 2.9.
Deno.test("the entry has every type of the core", { ignore: /^2\.[5-8]\./.test(Deno.version.deno) }, async () => {
  for (const files of [["mod.ts", "promises/mod.ts"], ["cells/behaviors/mod.ts", "promises/cells/behaviors.ts"]]) {
    const [core, promises] = await Promise.all(files.map(namesOf));
    assert(core.length > 50);
    assert.deepEqual(lacking(core, promises), []);
  }
});

// The rest is for the compiler. An error there names the member, by its path.

type OfEffect =
  | Effect.Effect<unknown, unknown, unknown>
  | Stream.Stream<unknown, unknown, unknown>
  | Schedule.Schedule<unknown, never, unknown, unknown>
  | Layer.Layer<never, unknown, unknown>
  | Duration.Duration;

/** What is looked into no further: the platform's types, a store, and the things that are walked from the top below. */
type Opaque =
  | string
  | number
  | boolean
  | Error
  | Date
  | EventTarget
  | Request
  | Response
  | URL
  | ArrayBufferView
  | { readonly "~standard": unknown }
  | { readonly "~router": unknown };

type Walked = Promises.Observable | Promises.Scene | Promises.CellContext<never> | Promises.HandlerContext<unknown>;

/** The paths at which a type of Effect's can be reached from `T`: through members, arguments, results and items. */
type Leaks<T, Path extends string, Depth extends unknown[] = []> = 0 extends 1 & T ? never
  : Depth["length"] extends 6 ? never
  : T extends Opaque | (Depth extends [] ? never : Walked) ? never
  : T extends OfEffect ? Path
  : T extends PromiseLike<infer A> | AsyncIterable<infer A> | ReadonlyArray<infer A> ? Leaks<A, Path, [...Depth, 0]>
  : T extends (...parts: infer Parts) => infer A ?
      | { [I in keyof Parts]-?: Leaks<Parts[I], `${Path}(${I})`, [...Depth, 0]> }[number & keyof Parts]
      | Leaks<A, `${Path}()`, [...Depth, 0]>
  : T extends object ? { [K in keyof T & string]-?: Leaks<T[K], `${Path}.${K}`, [...Depth, 0]> }[keyof T & string]
  : never;

/** The members of the core's form that the Promise form lacks, or that show Effect. */
type Faults<Name extends string, Theirs, Ours> =
  | `${Name}.${Exclude<keyof Theirs, keyof Ours | "run" | "layer"> & string}`
  | Leaks<Ours, Name>;

type None<_Paths extends never> = true;

export type Checked = [
  None<Faults<"Loop", Core.Loop, Promises.Loop>>,
  None<Faults<"Sentinel", Core.Sentinel, Promises.Sentinel>>,
  None<Faults<"Actor", Core.Actor<0>, Promises.Actor<0>>>,
  None<Faults<"Jobs", Core.Jobs, Promises.Jobs>>,
  None<Faults<"Pool", Core.Pool<0, 0>, Promises.Pool<0, 0>>>,
  None<Faults<"Scene", Core.Scene, Promises.Scene>>,
  None<Faults<"SceneRegistry", Core.SceneRegistry, Promises.SceneRegistry>>,
  None<Faults<"Environment", Core.Environment, Promises.Environment>>,
  None<Faults<"Behavior", Core.Behavior, Promises.Behavior>>,
  None<Faults<"CellContext", Core.CellContext, Promises.CellContext>>,
  None<Faults<"CellOptions", Core.CellOptions, Promises.CellOptions>>,
  None<Faults<"EnvironmentOptions", Core.EnvironmentOptions, Promises.EnvironmentOptions>>,
  None<Faults<"HttpServer", Core.HttpServer, Promises.HttpServer>>,
  None<Faults<"HandlerContext", Core.HandlerContext, Promises.HandlerContext>>,
  None<Faults<"ServeOptions", Core.ServeOptions, Promises.ServeOptions>>,
  None<Leaks<Pick<typeof Promises, "Loop" | "Sentinel" | "Actor" | "Jobs" | "Pool" | "Periodic" | "Scene">, "">>,
  None<Leaks<Pick<typeof Promises, "Cells" | "Behaviors" | "Httpx" | "main" | "stage">, "">>,
  // @ts-expect-error: the walk does find what it looks for
  None<Leaks<{ get(): Promise<{ scene: Core.Scene }> }, "">>,
  // @ts-expect-error: also in an argument
  None<Leaks<{ start(payload: unknown, options?: Core.JobOptions): void }, "">>,
];
