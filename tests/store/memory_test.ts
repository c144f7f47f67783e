import { memory } from "@tidewell/core/store/memory";
import { sharingSuite } from "./sharing_suite.ts";
import { storeSuite } from "./suite.ts";

const fresh = (options = {}) => Promise.resolve({ store: memory(options), async [Symbol.asyncDispose]() {} });

storeSuite("memory", fresh);
sharingSuite("memory", fresh);
