/**
 * Runs one behavior alone, or a whole service, on a test clock, for any test runner and any assertion library.
 *
 * @module
 */
export { testBehavior } from "./test_behavior.ts";
export type { Emitted, TestCell, TestCellOptions } from "./test_cell.ts";
export { type TestNetwork, testNetwork, type TestNetworkOptions } from "./test_network.ts";
