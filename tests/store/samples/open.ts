// Opens the store at a path or URL, and says so.
import { postgres } from "@tidewell/core/store/postgres";
import { sqlite } from "@tidewell/core/store/sqlite";
import { say } from "../../cells/durable/lines.ts";
import { connect } from "../worker.ts";

const [place] = Deno.args;
say("opening");
const session = await connect(place.startsWith("postgres:") ? postgres(place) : sqlite(place));
say("open");
await session.close();
