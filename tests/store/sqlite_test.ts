import { freshSqlite } from "./sqlite_fixtures.ts";
import { storeSuite } from "./suite.ts";

storeSuite("sqlite", freshSqlite);
