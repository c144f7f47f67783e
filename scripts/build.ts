// Builds dist/, the JavaScript and declarations that npm installs. Deno and JSR use the source as it is.
import { cpSync, rmSync } from "node:fs";
import { withPacked } from "./packed.ts";

const dist = new URL("../dist/", import.meta.url);

await withPacked((folder) => {
  rmSync(dist, { recursive: true, force: true });
  cpSync(folder, dist, { recursive: true, filter: (path) => !/(package\.json|README\.md|LICENSE)$/.test(path) });
});
