import { freshPostgres, hasPostgres } from "../../support/postgres.ts";
import { sharingSuite } from "../sharing_suite.ts";
import { storeSuite } from "../suite.ts";

storeSuite("postgres", freshPostgres, !hasPostgres);
sharingSuite("postgres", freshPostgres, !hasPostgres);
storeSuite("postgres behind PgBouncer", () => freshPostgres({ pooled: true }), !hasPostgres);
