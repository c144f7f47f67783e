/**
 * Tidewell: supervised loops, scenes, networks of cells and HTTP routing, for services that must keep running.
 *
 * @module
 */
export * from "./loop/mod.ts";
export * from "./store/mod.ts";
export * from "./scene/mod.ts";
export * from "./cells/mod.ts";
export * from "./httpx/mod.ts";
