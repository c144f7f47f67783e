// Text from the log reaches the page through `append` and `replaceChildren` alone, which never read it as markup.
const byId = (id) => document.getElementById(id);
const fill = (id, ...children) => byId(id).replaceChildren(...children.flat());
const count = (number) => number.toLocaleString("en");
const clock = (time) => new Date(time).toLocaleTimeString("en-GB");
const moment = (time) => new Date(time).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "medium" });
const tone = (status) => `s${String(status)[0]}`;

function make(tag, { style = {}, ...properties }, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  for (const [name, value] of Object.entries(style)) element.style.setProperty(name, value);
  element.append(...children);
  return element;
}

function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log10(bytes || 1) / 3));
  return `${(bytes / 1000 ** power).toFixed(power ? 1 : 0)} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

const code = (text) => make("code", { title: text }, text);
const clientButton = (client) => make("button", { title: client, onclick: () => showVisit(client) }, client);

function bars(id, rows) {
  const most = Math.max(...rows.map(([, number]) => number));
  fill(
    id,
    rows.map(([label, number, className = ""]) =>
      make("li", { className, style: { "--share": `${100 * number / most}%` } }, label, make("span", {}, count(number)))
    ),
  );
}

function requestRow({ time, status, method, path }, ...more) {
  const cells = [make("time", {}, clock(time)), make("b", {}, status), code(path ? `${method} ${path}` : "-")];
  return make("li", { className: tone(status) }, ...cells, ...more);
}

function chart(buckets) {
  const most = Math.max(2, ...buckets.map(({ counts }) => counts[0] + counts[1] + counts[2]));
  const step = 2 * 10 ** Math.floor(Math.log10(most / 2));
  const top = Math.ceil(most / step) * step;
  fill("y-axis", [top, top / 2, 0].map((number) => make("span", {}, count(number))));
  const marks = buckets.length ? [buckets[0], buckets[buckets.length >> 1], buckets.at(-1)] : [];
  fill("x-axis", marks.map(({ time }) => make("span", {}, moment(time))));
  fill(
    "chart",
    buckets.map(({ time, counts }) => {
      const title = `${moment(time)}\n${counts[0]} fine, ${counts[1]} 4xx, ${counts[2]} 5xx`;
      const part = (className, index) => make("i", { className, style: { height: `${100 * counts[index] / top}%` } });
      return make("div", { title }, ...["s2", "s4", "s5"].map(part));
    }),
  );
}

function show({ report, timeline, latest, alerts, visits, since }) {
  fill("since", `Counting since ${moment(since)}`);
  for (const id of ["requests", "clients", "rejected"]) fill(id, count(report[id]));
  fill("bytes", size(report.bytes));
  fill("visits", count(visits));
  fill("alert-count", count(report.alerts));
  chart(timeline[byId("scale").value]);
  bars("paths", report.topPaths.map(({ path, count }) => [code(path), count]));
  bars("top-clients", report.topClients.map(({ client, count }) => [clientButton(client), count]));
  const statuses = Object.entries(report.statuses).sort((a, b) => b[1] - a[1]).slice(0, 10);
  bars("statuses", statuses.map(([status, number]) => [code(status), number, tone(status)]));
  fill("latest", latest.map((entry) => requestRow(entry, clientButton(entry.client))));
  fill(
    "alerts",
    alerts.slice(0, 5).map(({ source, from, to, errors, path }) => {
      const title = `${count(errors)}+ server errors in ${count((new Date(to) - new Date(from)) / 1000 + 1)} s`;
      return make(
        "li",
        { className: "s5" },
        make("b", {}, title),
        make("time", {}, moment(from)),
        code(`${source}, first: ${path ?? "-"}`),
      );
    }).concat(report.alerts > 5 ? [make("li", {}, `The newest 5 of ${count(report.alerts)}`)] : []),
  );
}

async function showVisit(client) {
  const response = await fetch(`api/v1/clients/${encodeURIComponent(client)}`);
  const visit = response.ok ? await response.json() : undefined;
  const facts = visit && `${count(visit.requests)} requests and ${size(visit.bytes)} since ${moment(visit.firstSeen)}`;
  fill("visit-client", client);
  fill("visit-facts", visit ? `${facts}\n${visit.latest[0].agent ?? ""}` : "This client has no open visit.");
  fill("visit-latest", visit?.latest.map((entry) => requestRow(entry)) ?? []);
  byId("visit").showModal();
}

/** The states of a reader, the worst first, each with its word and colour. */
const STATES = [
  ["failing", "not reading", "s5"],
  ["missing", "waiting for a log", "s4"],
  ["silent", "silent", "s4"],
  ["ended", "ended", "s4"],
];

function showNotes({ readers, report }) {
  const notes = new Set([...readers.flatMap(({ problem }) => problem ?? []), ...report.notes]);
  const toneOf = (note) => readers.some(({ state, problem }) => problem === note && state === "failing") ? "s5" : "s4";
  fill("notes", [...notes].map((note) => make("li", { className: toneOf(note) }, note)));
}

let view;
let watchdog;
let pressed = false;
const events = new EventSource("api/v1/events");
const state = (text, className) => Object.assign(byId("state"), { textContent: text, className });
events.onerror = () => {
  clearTimeout(watchdog);
  state("reconnecting", "s5");
};
events.onmessage = ({ data }) => {
  // A view comes every second, so a service that hangs with the connection open shows too.
  clearTimeout(watchdog);
  watchdog = setTimeout(() => state("no answer", "s5"), 5000);
  const first = !view;
  view = JSON.parse(data);
  // The first view picks the finest scale on which there is something to see.
  const withBars = (least) =>
    ["second", "minute", "hour"].find((scale) =>
      view.timeline[scale].filter(({ counts }) => counts.some(Boolean)).length >= least
    );
  if (first) byId("scale").value = withBars(71) ?? withBars(1) ?? "second";
  fill("sources", view.sources.join(", "));
  // A button that is replaced between press and release gets no click, and one with the keyboard's focus loses it.
  const paused = pressed || document.querySelector("main button:focus-visible");
  if (!paused) show(view);
  showNotes(view);
  const worst = STATES.find(([name]) => view.readers.some(({ state }) => state === name));
  if (worst) state(worst[1], worst[2]);
  else state(paused ? "paused" : "live", paused ? "s4" : "");
};
document.onpointerdown = ({ target }) => pressed = target.matches("li > button");
document.onpointerup = document.onpointercancel = () => pressed = false;
byId("scale").onchange = () => view && show(view);
