// Adds the views of the cells' parts to those of `../loop/views.ts`.
import { viewClasses } from "../loop/parts.ts";
import { EnvironmentView } from "./environment_view.ts";
import { ConnectionView } from "./nats.ts";

viewClasses.set("environment", EnvironmentView);
viewClasses.set("nats", ConnectionView);
