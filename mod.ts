/**
 * Tidewell: supervised loops, scenes, networks of cells and HTTP routing, for services that must keep running.
 *
 * @module
 */
export * from "./loop/mod.ts";
