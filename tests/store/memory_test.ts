import { memory } from "@tidewell/core/store/memory";
import { storeSuite } from "./suite.ts";

storeSuite("memory", () => Promise.resolve({ store: memory(), async [Symbol.asyncDispose]() {} }));
