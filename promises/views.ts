// Says which view each kind of part gets. The entry imports this file for that alone.
import { EnvironmentView } from "./cells/environment_view.ts";
import { ConnectionView } from "./cells/nats.ts";
import { ActorView } from "./loop/actor.ts";
import { JobsView } from "./loop/jobs.ts";
import { viewClasses } from "./loop/parts.ts";
import { PoolView } from "./loop/pool.ts";
import { SentinelView } from "./loop/sentinel_view.ts";

viewClasses.set("sentinel", SentinelView);
viewClasses.set("actor", ActorView);
viewClasses.set("jobs", JobsView);
viewClasses.set("pool", PoolView);
viewClasses.set("environment", EnvironmentView);
viewClasses.set("nats", ConnectionView);
