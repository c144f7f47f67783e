/**
 * The type of a store and its errors. The stores themselves are `@tidewell/core/store/sqlite` and
 * `@tidewell/core/store/postgres`.
 *
 * @module
 */
export { CannotDecode, CannotEncode, UnknownVersion } from "./encoding/errors.ts";
export { type StoreError, StoreFailed, StoreLocked, StoreUnavailable } from "./errors.ts";
export type { Store } from "./store.ts";
