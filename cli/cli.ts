import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { attach, cellsIn, type Loan, StoredQueue } from "../cells/operator/internal.ts";
import { printable, withoutSecrets } from "../loop/internal.ts";
import { InvalidOption, type Store } from "../loop/mod.ts";
import { environment, storeOption } from "../store/internal.ts";
import * as Acting from "./acting.ts";
import { type Output, print } from "./output.ts";
import * as Reading from "./reading.ts";
import { type Flags, HELP, readArguments, Refusal, UsageError } from "./usage.ts";

/** A command: the words that follow it, of which `[ONE]` may be missing and `SOME...` repeated, and its own options. */
interface Command {
  readonly words: string;
  readonly flags?: ReadonlyArray<keyof Flags>;
  run(store: Store, words: ReadonlyArray<string>, flags: Flags): Promise<Output | void>;
}

const COMMANDS: Readonly<Record<string, Command>> = {
  cells: { words: "", run: (store) => withStore(store, Reading.cells) },
  events: onCell("", (queue, _, flags) => Reading.events(queue, flags), "state", "topic", "key", "after", "limit"),
  show: onCell("ID", (queue, [id]) => Reading.show(queue, id)),
  emit: onCell("TOPIC [JSON]", Acting.emit, "id"),
  pause: onCell("", (queue) => Acting.setPaused(queue, true)),
  resume: onCell("", (queue) => Acting.setPaused(queue, false)),
  cancel: onCell("ID...", Acting.cancel),
  retry: onCell("ID...", Acting.retry, "all"),
  drop: onCell("ID...", Acting.drop, "all"),
  backup: { words: "FILE", run: (store, [file]) => backup(store, file) },
  inspect: {
    words: "",
    flags: ["port", "actions", "payloads"],
    async run(store, _, flags) {
      await withStore(store, () => Promise.resolve());
      await (await import("./inspect.ts")).inspect(store, flags, (output) => print(output, flags.json === true));
    },
  },
};

/**
 * Runs the command line with some arguments, and returns its exit code. It prints to the console.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { cli } from "@tidewell/core/cli";
 *
 * assert.equal(await cli(["--help"]), 0);
 * ```
 */
export async function cli(args: ReadonlyArray<string>): Promise<number> {
  try {
    const { flags, words: [name, ...words] } = readArguments(args);
    if (flags.help || name === "help") {
      console.log(HELP);
      return 0;
    }
    const output = await commandFor(name, words, flags).run(await storeAt(flags.store), words, flags);
    if (output) print(output, flags.json === true);
    output?.faults?.forEach(complain);
    return output?.faults?.length ? 1 : 0;
  } catch (error) {
    // The reader has had enough, as `head` does.
    if (Object(error).code === "EPIPE") return 0;
    const isUsage = error instanceof UsageError || error instanceof InvalidOption;
    complain(error instanceof Error ? error.message : String(error));
    if (isUsage) console.error("See tidewell --help");
    return isUsage ? 2 : 1;
  }
}

/** A URL with its password may have been typed in any place. */
function complain(message: string): void {
  console.error("tidewell: %s", printable(withoutSecrets(message)));
}

function commandFor(name: string | undefined, words: ReadonlyArray<string>, flags: Flags): Command {
  if (name === undefined || !Object.hasOwn(COMMANDS, name)) {
    throw new UsageError(
      `${name ? `"${name}" is no command` : "A command is missing"}. There are ${Object.keys(COMMANDS).join(", ")}`,
    );
  }
  const command = COMMANDS[name];
  const stray = Object.keys(flags).find((flag) => !["store", "json", "yes", ...command.flags ?? []].includes(flag));
  if (stray !== undefined) throw new UsageError(`${name} has no option --${stray}`);
  const wanted = (flags.all ? command.words.replace("ID...", "") : command.words).split(" ").filter(Boolean);
  const most = wanted.at(-1)?.endsWith("...") ? Infinity : wanted.length;
  if (words.length < wanted.filter((word) => !word.startsWith("[")).length || words.length > most) {
    throw new UsageError(`The form is: tidewell ${[name, ...wanted].join(" ")}${flags.all ? " --all" : ""}`);
  }
  return command;
}

/** Loads only the driver that is needed. */
async function storeAt(given: string | undefined): Promise<Store> {
  const place = (given ?? environment("DATABASE_URL"))?.trim();
  if (!place) throw new UsageError("Name the store with --store PATH_OR_URL, or set DATABASE_URL");
  if (/^postgres(ql)?:\/\//i.test(place)) return (await import("../store/postgres/mod.ts")).postgres(place);
  const { sqlite } = await import("../store/sqlite/mod.ts");
  if (/^file:\/\//i.test(place)) return sqlite(new URL(place));
  if (/:\/\/|password=/i.test(place)) throw new UsageError("The store must be a SQLite file or a postgres:// URL");
  return sqlite(place.replace(/^file:/i, ""));
}

async function withStore<A>(store: Store, use: (loan: Loan) => Promise<A>): Promise<A> {
  const loan = await attach(storeOption("store", store));
  return await use(loan).finally(() => loan.session.close());
}

/** A command whose first word is a cell. It must exist, or a slip of the hand would make one that nobody runs. */
function onCell(
  words: string,
  run: (queue: StoredQueue, words: ReadonlyArray<string>, flags: Flags) => Promise<Output>,
  ...flags: Array<keyof Flags>
): Command {
  return {
    words: `CELL ${words}`,
    flags,
    run: (store, [cell, ...rest], given) =>
      withStore(store, async (loan) => {
        const [overview] = await cellsIn(loan, Infinity, cell);
        if (overview !== undefined) return await run(new StoredQueue(loan, overview), rest, given);
        throw new Refusal(`The store has no cell "${cell}". "tidewell cells" lists them`);
      }),
  };
}

async function backup(store: Store, file: string): Promise<Output> {
  if (existsSync(file)) throw new Refusal(`"${file}" exists, and was left as it is`);
  if (!existsSync(dirname(file))) throw new Refusal(`The folder of "${file}" does not exist`);
  await withStore(store, () => Promise.resolve());
  await storeOption("store", store).backup!(file);
  return { json: { file }, lines: [`Copied the store to ${file}`] };
}
