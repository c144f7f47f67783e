import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import * as Logger from "effect/Logger";
import * as Scope from "effect/Scope";
import type { Environment } from "@tidewell/core";
import { Process } from "./world.ts";

/** A process that runs an environment. */
export class Node extends Process {
  readonly scope = Scope.makeUnsafe();
  /** It is set while the node takes events. */
  env: Environment | undefined;

  run<A>(effect: Effect.Effect<A, unknown, Scope.Scope>): Promise<A> {
    const services = Context.add(this.services, Scope.Scope, this.scope);
    return Effect.runPromiseWith(services)(Effect.provide(effect, Logger.layer([])));
  }

  async stop() {
    this.env = undefined;
    await this.run(Scope.close(this.scope, Exit.void));
    this.isDead = true;
  }
}
