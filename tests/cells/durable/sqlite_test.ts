import { sqlite } from "@tidewell/core/store/sqlite";
import { durableSuite } from "./suite.ts";

durableSuite((name, body) => {
  Deno.test(`sqlite: ${name}`, async () => {
    const folder = await Deno.makeTempDir();
    try {
      await body(sqlite(`${folder}/cells.db`));
    } finally {
      await Deno.remove(folder, { recursive: true });
    }
  });
});
