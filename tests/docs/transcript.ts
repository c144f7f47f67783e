// Compares what a program printed with what the manual shows.

/** The lines that count, without what differs from run to run: stack frames, and the time and fiber of a log line. */
function significant(lines: string[]): string[] {
  return lines
    .filter((line) => line.trim() !== "" && !/^\s+at \S/.test(line))
    .map((line) =>
      line
        .replace(/^\[\d\d:\d\d:\d\d\.\d+\] (\w+) \(#\d+\)/, "$1")
        .replace(/\s*Stack:\s*$/, "")
        .replace(/127\.0\.0\.1|0\.0\.0\.0/g, "localhost")
        .trimEnd()
    );
}

function patternOf(shown: string[]): string {
  return significant(shown).map((line) => {
    if (line.trim() === "...") return "(?:.*\n)*?";
    return `${line.split("...").map((part) => part.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&")).join(".*")}\n`;
  }).join("");
}

function textOf(printed: string[]): string {
  return significant(printed).map((line) => `${line}\n`).join("");
}

/** Whether the program has printed these lines, and maybe more. */
export function beginsWith(printed: string[], shown: string[]): boolean {
  return new RegExp(`^${patternOf(shown)}`).test(textOf(printed));
}

/** Whether the program has printed just these lines. */
export function matches(printed: string[], shown: string[]): boolean {
  return new RegExp(`^${patternOf(shown)}$`).test(textOf(printed));
}
