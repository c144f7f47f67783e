/**
 * INTERNAL: what the other folders of this package build on. The package does not export it.
 *
 * @module
 */
export * from "./encoding/errors.ts";
export * from "./encoding/values.ts";
export * from "./encoding/versioned.ts";
