import type { Duration } from "../../loop/effect.ts";
import type { Observable, Store, Work } from "../../loop/mod.ts";
import type { SceneRegistry, SceneRegistrySnapshot } from "../../scene/mod.ts";
import type { HandlerContext } from "../mod.ts";

/** The options of `inspector`. `Decision` and `Permit` are the work that `authorize` and `actions` return. */
export interface InspectorOptions<Decision = Work<boolean, unknown>, Permit = Work<boolean, unknown>> {
  /** Environments, servers, sentinels and the like that are not in the root's tree. */
  readonly parts?: ReadonlyArray<Pick<Observable, "name" | "status">>;
  /** Registries of scenes, by the names to show them under. */
  readonly registries?: Readonly<Record<string, SceneRegistry | { snapshot(): Promise<SceneRegistrySnapshot> }>>;
  /** Stores to show beside those that the tree's cells use. None is made or migrated. */
  readonly stores?: ReadonlyArray<Store>;
  /**
   * The secret that lets a request in, as `?token=` or as a bearer token. It has at least 16 characters. Without it and
   * without `authorize`, the inspector makes one, and prints it in the page's address.
   */
  readonly token?: string;
  /** Decides on each request that has no token. Only `true` lets it in. */
  readonly authorize?: (request: Request, context: HandlerContext) => Decision;
  /**
   * Lets whoever may look also act on events, pause cells and restart parts. A function decides for each request.
   * @default false
   */
  readonly actions?: boolean | ((request: Request, context: HandlerContext) => Permit);
  /** Shows the payloads and results of events. */
  readonly payloads?: boolean;
  /** Shows the props of each registry's oldest scenes. */
  readonly sceneValues?: boolean;
  /**
   * How long a sample is shared, and so how often the page changes.
   * @default "1 second"
   */
  readonly interval?: Duration.Input;
  /**
   * How long an event, a call or a request may run before the inspector reports it.
   * @default "5 seconds"
   */
  readonly stuckAfter?: Duration.Input;
}
