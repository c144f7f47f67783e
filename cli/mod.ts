/**
 * The command line, with which an operator finds an event in a store and acts on it. Run it with `--help`.
 *
 * @module
 */
import process from "node:process";
import { cli } from "./cli.ts";

export { cli };

if (import.meta.main) process.exitCode = await cli(process.argv.slice(2));
