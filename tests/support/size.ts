/** Whether this is the run before a release, `deno task long`. */
export const isLong = Deno.env.get("TIDEWELL_LONG") === "1";

/** The size of a test: `short` as a rule, and `long` before a release. */
export const sized = <A>(short: A, long: A): A => isLong ? long : short;
