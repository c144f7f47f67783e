import type { Report } from "../cells/network.ts";
import type { ReaderStatus } from "../status.ts";

type Sample = readonly [labels: string, value: number];

/** The figures in the text format of Prometheus. */
export function metricsResponse(report: Report, readers: ReadonlyArray<ReaderStatus>): Response {
  const bySource = (valueOf: (reader: ReaderStatus) => number): Sample[] =>
    readers.map((reader) => [label("source", reader.name), valueOf(reader)]);
  const byStatus = Object.entries(report.statuses).map(([status, count]): Sample => [label("status", status), count]);
  const text = [
    family("requests_total", "Requests in the logs.", byStatus),
    family("sent_bytes_total", "Bytes that those requests were sent.", [["", report.bytes]]),
    family("rejected_lines_total", "Lines that could not be read.", [["", report.rejected]]),
    family("alerts_total", "Bursts of server errors.", [["", report.alerts]]),
    family(
      "source_up",
      "1 while a log is being read.",
      bySource(({ state }) => +["reading", "silent"].includes(state)),
    ),
    family("source_silence_seconds", "Time since a log's last line.", bySource(({ silence }) => silence / 1000)),
  ].join("");
  return new Response(text, { headers: { "content-type": "text/plain; version=0.0.4; charset=utf-8" } });
}

function family(suffix: string, help: string, samples: ReadonlyArray<Sample>): string {
  const name = `logwatch_${suffix}`;
  const head = `# HELP ${name} ${help}\n# TYPE ${name} ${name.endsWith("_total") ? "counter" : "gauge"}\n`;
  return head + samples.map(([labels, value]) => `${name}${labels} ${value}\n`).join("");
}

function label(name: string, value: string): string {
  return `{${name}="${value.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"}`;
}
