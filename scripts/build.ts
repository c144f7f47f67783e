// Builds dist/, the JavaScript and declarations that npm installs. Deno and JSR use the source as it is.
//
// The JavaScript is bundled, since loading some hundred small files would take as long as loading Effect. Code that
// several entries share stands in one chunk, so that each class exists once.
import { cpSync, rmSync, statSync, writeFileSync } from "node:fs";
import { isAbsolute } from "node:path";
import { fileURLToPath } from "node:url";
import { rollup } from "rollup";
import config from "../deno.json" with { type: "json" };
import { withPacked } from "./packed.ts";

const dist = fileURLToPath(new URL("../dist/", import.meta.url));
const entries = Object.values(config.exports).map((path) => path.slice("./".length, -".ts".length));

await withPacked(async (folder) => {
  rmSync(dist, { recursive: true, force: true });
  cpSync(folder, dist, { recursive: true, filter: (path) => path.endsWith(".d.ts") || statSync(path).isDirectory() });
  await using bundle = await rollup({
    input: Object.fromEntries(entries.map((entry) => [entry, `${folder}/${entry}.js`])),
    external: (name) => !name.startsWith(".") && !isAbsolute(name),
    // A file of the lower modules only declares things. An entry that uses none of them need not load it.
    treeshake: { moduleSideEffects: (path) => !/[\\/]package[\\/](loop|store|scene)[\\/]/.test(path) },
    onwarn(warning) {
      throw new Error(warning.message);
    },
  });
  await bundle.write({
    dir: dist,
    chunkFileNames: "chunks/[name].js",
    hoistTransitiveImports: false,
    minifyInternalExports: false,
  });
  // Node has `import.meta.main` only from 24 on.
  const bin = 'import { cli } from "./mod.js";\nprocess.exitCode = await cli(process.argv.slice(2));\n';
  writeFileSync(`${dist}/cli/bin.js`, `#!/usr/bin/env node\n${bin}`, { mode: 0o755 });
});
