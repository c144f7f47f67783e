import { freshPostgres, hasPostgres } from "../../support/postgres.ts";
import { storeSuite } from "../suite.ts";

storeSuite("postgres", freshPostgres, !hasPostgres);
storeSuite("postgres behind PgBouncer", () => freshPostgres({ pooled: true }), !hasPostgres);
