// Runs in the browser: see document.ts for the rules of such a file.
import type { EventRow, EventsReport, Place, StepRow } from "../events_report.ts";
import type { InspectorReport } from "../report.ts";
import { type Content, h, type Tag } from "./dom.ts";
import { errorDetails } from "./tables.ts";
import {
  actionButton,
  type Choices,
  counted,
  eventsLink,
  linkTo,
  nothing,
  pauseButton,
  pill,
  table,
  timeSpan,
  whole,
} from "./widgets.ts";

/** What the card of events is drawn from. `picked` has the serials that the viewer has ticked. */
export interface EventsView {
  readonly report: InspectorReport;
  /** A text is the reason why there are none. */
  readonly answer: EventsReport | string | undefined;
  readonly choices: Choices;
  readonly picked: ReadonlySet<number>;
}

export function eventsCard(view: EventsView): Content {
  const { answer, choices } = view;
  if (answer === undefined) return null;
  if (typeof answer === "string") return h("p.nothing.alarm", {}, answer);
  if (answer.place === null) {
    return [
      eventsTable(view, answer, `No event has the id or the key "${choices.find}".`),
      unfinishedNote(view, answer),
    ];
  }
  if (choices.event) return [placeBar(view, answer.place), eventDetails(view, answer)];
  return [
    placeBar(view, answer.place),
    stateTabs(view, answer.place),
    eventsTable(view, answer, answer.unfinished.length > 0 ? "None so far." : "There are none."),
    listFooter(view, answer),
  ];
}

export function statePill(state: string): Tag {
  const tones: Record<string, string> = {
    done: "good",
    running: "good",
    retrying: "held",
    undone: "held",
    dead: "bottleneck",
    failed: "bottleneck",
  };
  return pill(tones[state] ?? "none", state);
}

/** A time, as so long before or after `now`. */
export function when(time: number | undefined, now: number): Content {
  if (time === undefined) return "–";
  const span = timeSpan(Math.round(Math.abs(now - time) / 1000) * 1000);
  const text = Math.abs(now - time) < 1000 ? "now" : time < now ? `${span} ago` : `in ${span}`;
  return h("span", { title: new Date(time).toLocaleString() }, text);
}

export function eventLink(choices: Choices, place: Place, id: string, serial?: number): Tag {
  const isHere = choices.cell === place.cell;
  const changes = { event: id, serial: serial?.toString() };
  return h("a.name", { href: isHere ? linkTo(choices, changes) : eventsLink(choices, place, changes), title: id }, id);
}

/** The cell's name, which leads to its list, and the button that pauses it. */
export function placeBar({ report, choices }: EventsView, place: Place): Tag {
  const stored = storedCell(report, place);
  const local = [...report.queues, ...report.cells.rows].find((it) =>
    it.environment === place.environment && it.id === place.cell
  );
  return h(
    "nav.strip",
    { "aria-label": "Cell" },
    h("a.name", { href: linkTo(choices, { event: undefined, serial: undefined }) }, h("b", {}, place.cell)),
    h("span.faint.name", {}, `in ${place.store ?? place.environment}`),
    (stored ?? local)?.isPaused && pill("held", "paused"),
    report.actions && pauseButton(place, (stored ?? local)?.isPaused ?? false),
  );
}

export function storedCell({ stores }: InspectorReport, place: Place) {
  return stores.find(({ name }) => name === place.store)?.cells.find(({ cell }) => cell === place.cell);
}

export function stateTabs({ report, choices }: EventsView, place: Place): Tag {
  const counts: Readonly<Record<string, number>> = { ...storedCell(report, place)?.counts, done: 0 };
  const states = [undefined, "waiting", "running", "retrying", "scheduled", "suspended", "dead", "done", "cancelled"];
  const tabs = states.map((state) => {
    const attributes = {
      href: linkTo(choices, { state, after: undefined }),
      "aria-current": choices.state === state && "true",
    };
    return h("a.tab", attributes, state ?? "all", state && counts[state] > 0 && ` ${whole(counts[state])}`);
  });
  const filters = ["topic", "key"].map((name) => {
    const href = linkTo(choices, { [name]: undefined, after: undefined });
    return choices[name] &&
      h("a.tab", { href, "aria-current": "true", title: "Remove this filter" }, `${name} ${choices[name]} ✕`);
  });
  return h("nav.strip", { "aria-label": "States" }, tabs, filters);
}

export function eventsTable(
  { report, choices, picked }: EventsView,
  { events, place, time }: EventsReport,
  empty: string,
): Tag {
  const tick = (label: string, serials: number[]): Content =>
    report.actions && place !== null && h("input", {
      type: "checkbox",
      "aria-label": label,
      "data-pick": JSON.stringify(serials),
      checked: serials.every((serial) => picked.has(serial)) && "",
    });
  const filter = (row: EventRow, name: "topic" | "key"): Content => {
    const href = eventsLink(choices, row.place, { state: choices.state, [name]: row[name] });
    return row[name] && h("a.name", { href, title: `Only those with the ${name} ${row[name]}` }, row[name]);
  };
  const moment = ({ dueAt, endedAt, createdAt }: EventRow): Content => when(dueAt ?? endedAt ?? createdAt, time);
  const rows = table(events, empty, [
    [
      h("span", {}, tick("Select all", events.map(({ serial }) => serial)), "Event"),
      (row) => [tick(`Select ${row.id}`, [row.serial]), eventLink(choices, row.place, row.id, row.serial)],
    ],
    place === null && ["Cell", (row) => h("a.name", { href: eventsLink(choices, row.place) }, row.place.cell)],
    ["State", (row) => statePill(row.state)],
    ["Topic", (row) => filter(row, "topic")],
    events.some(({ key }) => key !== undefined) && ["Key", (row) => filter(row, "key")],
    ["Attempts", (row) => whole(row.attempts), "number"],
    ["When", moment, "number"],
    events.some(({ chain }) => chain.length > 0) && ["Last error", (row) => h("span.name", {}, row.chain[0]?.message)],
    events.some(({ payload }) => payload) && ["Payload", (row) => h("code.name", {}, row.payload)],
    report.actions && ["Actions", (row) => eventButtons([row]), "number"],
  ], (row) => JSON.stringify([row.place, row.serial]));
  // Another list begins unscrolled.
  return h("div.scroll", { role: "group", tabindex: 0, "aria-label": "Events", "data-key": linkTo(choices, {}) }, rows);
}

/** What can be done to some events of one cell. Each button takes those that it applies to, and its question counts them. */
export function eventButtons(events: ReadonlyArray<EventRow>): Content {
  const timed = ["scheduled", "retrying", "suspended"];
  const kinds: Array<[title: string, action: string, states: string[], question: string]> = [
    ["Run now", "runNow", timed, "Run % now?"],
    ["Send again", "redrive", ["dead"], "Send % again?"],
    ["Cancel", "cancel", [...timed, "waiting", "running"], "Cancel %?"],
    ["Drop", "drop", ["dead"], "Drop % for good?"],
  ];
  const buttons = kinds.map(([title, action, states, question]) => {
    const some = events.filter(({ state }) => states.includes(state));
    if (some.length === 0) return null;
    const { place, id } = some[0];
    const picks = states[0] === "dead"
      ? { ids: some.map((it) => it.id), limit: some.length }
      : { serials: some.map((it) => it.serial) };
    const what = `${some.length === 1 ? `the event "${id}"` : counted(some.length, "event")} of "${place.cell}"`;
    const label = events.length > 1 ? `${title} (${some.length})` : title;
    const isEarly = action === "runNow" && some.some(({ state }) => state === "suspended");
    const warning = isEarly ? " That ends each sleep of a run, also one that is a deadline." : "";
    return actionButton(label, action, { ...place, ...picks }, question.replace("%", () => what) + warning);
  });
  return h("span.buttons", {}, buttons);
}

export function listFooter({ choices, picked }: EventsView, { events, next, unfinished }: EventsReport): Content {
  const ticked = events.filter(({ serial }) => picked.has(serial));
  return (ticked.length > 0 || next !== null || choices.after) && h(
    "nav.strip",
    { "aria-label": "Pages of events" },
    ticked.length > 0 && [h("span", {}, `${whole(ticked.length)} selected`), eventButtons(ticked)],
    unfinished.length > 0 && h("span.faint", {}, "There are more events to look through."),
    choices.after && h("a.tab", { href: linkTo(choices, { after: undefined }) }, "First page"),
    next !== null &&
      h(
        "a.tab",
        { href: linkTo(choices, { after: String(next) }) },
        unfinished.length > 0 ? "Look further" : "Next page",
      ),
  );
}

export function unfinishedNote({ choices }: EventsView, { unfinished }: EventsReport): Content {
  const links = unfinished.map((place) =>
    h("a.tab", { href: eventsLink(choices, place, { key: choices.find?.trim() }) }, place.cell)
  );
  return links.length > 0 && h("p.strip", {}, h("span.faint", {}, "More events with this key may be in"), links);
}

export function eventDetails(view: EventsView, { events: [event], run, time }: EventsReport): Content {
  if (!event) {
    return nothing(
      `There is no event "${view.choices.event}". One that is done stays only if its sender gave it an id, and only for a while.`,
    );
  }
  const { id, state, topic, key, priority, attempts, createdAt, dueAt, endedAt, chain, payload, result } = event;
  const facts: Array<[string, Content]> = [
    ["Topic", topic],
    ["Key", key],
    ["Priority", priority !== 0 && String(priority)],
    ["Attempts", whole(attempts)],
    ["Accepted", createdAt !== undefined && when(createdAt, time)],
    [state === "suspended" ? "Wakes" : "Next try", dueAt !== undefined && when(dueAt, time)],
    ["Ended", endedAt !== undefined && when(endedAt, time)],
    ["Waits for", run?.waitsFor.join(", ")],
  ];
  const block = (title: string, content: Content): Content => content && h("div", {}, h("h4", {}, title), content);
  return [
    h(
      "div.details",
      {},
      h("h3", {}, h("span.name", { title: id }, id), statePill(state), view.report.actions && eventButtons([event])),
      h("dl", {}, facts.map(([name, value]) => value && h("div", {}, h("dt", {}, name), h("dd", {}, value)))),
      block("Last error", chain.length > 0 && errorDetails(chain, true)),
      block("Payload", payload && h("pre", {}, payload)),
      block("Result", result && h("pre", {}, result)),
    ),
    run && timeline(view.choices, event, run.steps, time),
    run && run.omitted > 0 && nothing(`${counted(run.omitted, "more step")} not listed.`),
  ];
}

/** The steps of a run, each with a bar for when it was open. */
export function timeline(choices: Choices, run: EventRow, steps: ReadonlyArray<StepRow>, now: number): Tag {
  const start = Math.min(...steps.map(({ startedAt }) => startedAt));
  const length = Math.max(1, (run.endedAt ?? now) - start);
  const bar = ({ startedAt, endedAt = now, state }: StepRow): Tag => {
    const left = Math.min(99, 100 * (startedAt - start) / length);
    const style = `margin-left:${left}%;width:${
      Math.max(1, Math.min(100 - left, 100 * (endedAt - startedAt) / length))
    }%`;
    return h(
      "span.bar.span",
      { class: String(statePill(state).attributes.class).replace("pill", "") },
      h("span", { style }),
    );
  };
  const outcome = ({ chain, result, child, dueAt }: StepRow): Content => [
    child &&
    [
      eventLink(choices, { store: run.place.store, cell: child.cell }, child.id),
      h("span.faint", {}, ` in ${child.cell} `),
    ],
    dueAt !== undefined && h("span.faint", {}, "due ", when(dueAt, now), " "),
    chain.length > 0 ? errorDetails(chain) : result && h("code.name", { title: result }, result),
  ];
  const rows = table(steps, "It has stored no step yet.", [
    ["Step", (step) => [h("b.name", { title: step.name }, step.name), h("span.faint", {}, ` ${step.kind}`)]],
    ["State", (step) => statePill(step.state)],
    ["Timeline", bar],
    ["Began", (step) => when(step.startedAt, now), "number"],
    ["Took", (step) => timeSpan(Math.max(0, (step.endedAt ?? now) - step.startedAt)), "number"],
    ["Attempts", (step) => whole(step.attempts), "number"],
    ["Outcome", outcome, "prose"],
  ]);
  return h("div.scroll", { role: "group", tabindex: 0, "aria-label": "Steps" }, rows);
}
