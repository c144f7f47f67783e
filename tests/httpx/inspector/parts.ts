import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { type Behavior, Cells, type Environment, Httpx, type Sentinel } from "@tidewell/core";
import { inspector, type InspectorOptions, type InspectorReport } from "@tidewell/core/httpx/inspector";
import { freshSqlite } from "../../store/sqlite_fixtures.ts";
import { advance } from "../../support/harness.ts";

export const MARKUP = `<img src=x onerror="globalThis.ran=true"></script>&amp;`;
export const token = "the-token-of-these-tests";
export const LOCAL = { hostname: "127.0.0.1", port: 0 };

/** A SQLite store in a folder that is removed with the scope. */
export const freshStore = Effect.acquireRelease(
  Effect.promise(freshSqlite),
  (fresh) => Effect.promise(fresh[Symbol.asyncDispose]),
);

export const pass: Behavior = { process: (event, { emitEvent }) => emitEvent(event) };

/** Takes one event, and holds it until the environment stops. */
export const stuck = (env: Environment): Behavior => ({ process: () => env.whenStopping });

/** `source → middle → slow → after`, with all that can be full before `slow` full. */
export const jammed = Effect.fnUntraced(function* (id = "orders") {
  const env = yield* Cells.environment({ id, onDeadLetter() {} });
  for (const cell of ["source", "middle", "slow", "after"]) {
    yield* env.startCell(cell, cell === "slow" ? stuck(env) : pass, { capacity: 4 });
  }
  for (const [from, to] of [["source", "middle"], ["middle", "slow"], ["slow", "after"]]) {
    yield* env.subscribe(from, to);
  }
  for (let n = 0; n < 13; n++) yield* env.emit("source", "n", n);
  return env;
});

/** An inspector with no socket, for tests on `TestClock`. `report` and `metrics` first let a second pass. */
export function watch(root: Sentinel, options?: InspectorOptions) {
  const app = Httpx.handler(inspector(root, options?.authorize ? options : { token, ...options }));
  const get = (path: string, init?: RequestInit) =>
    Effect.promise(async () => {
      const headers = { authorization: `Bearer ${token}`, ...init?.headers };
      const response = await app(new Request(`http://localhost${path}`, { ...init, headers }));
      return { status: response.status, text: await response.text() };
    });
  const text = (path: string) => Effect.map(get(path), ({ status, text }) => (assert.equal(status, 200, text), text));
  const peek = (query = "") => Effect.map(text(`/snapshot.json?${query}`), (json): InspectorReport => JSON.parse(json));
  const report = (query = "") => Effect.andThen(advance("1 second"), peek(query));
  const act = (action: string, fields: unknown, headers = {}) => {
    const init = {
      method: "POST",
      body: JSON.stringify(fields),
      headers: { "content-type": "application/json", ...headers },
    };
    return Effect.map(get(`/actions/${action}`, init), ({ status, text }) => {
      const { message, detail } = JSON.parse(text);
      return `${status} ${message ?? detail}`;
    });
  };
  const findings = Effect.map(
    report(),
    ({ findings }) => findings.map(({ kind, subject, text }) => `${kind}: ${subject} ${text}`),
  );
  return { get, act, findings, peek, report, metrics: Effect.andThen(advance("1 second"), text("/metrics")) };
}

/** Makes a request, and gives its status. */
export const call = (url: string, method = "GET") =>
  Effect.promise(async () => {
    const response = await fetch(url, { method });
    await response.arrayBuffer();
    return response.status;
  });
