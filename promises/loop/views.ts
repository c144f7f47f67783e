// Says which view each kind of part gets. An entry imports this file for that alone.
import { ActorView } from "./actor.ts";
import { JobsView } from "./jobs.ts";
import { viewClasses } from "./parts.ts";
import { PoolView } from "./pool.ts";
import { SentinelView } from "./sentinel_view.ts";

viewClasses.set("sentinel", SentinelView);
viewClasses.set("actor", ActorView);
viewClasses.set("jobs", JobsView);
viewClasses.set("pool", PoolView);
