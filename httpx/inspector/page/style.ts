/** The tag has the formatter and editors treat the text as CSS. */
const css = String.raw;

/** The page's style sheet. A tone (`good`, `held`, `bottleneck`) is a class that sets `--tone`. */
export const STYLE: string = css`
  :root {
    color-scheme: light dark;
    --page: light-dark(#f2f4f7, #0d1117);
    --card: light-dark(#fff, #161c24);
    --line: light-dark(#dfe4ea, #2a3441);
    --ink: light-dark(#18222e, #e5ebf1);
    --faint: light-dark(#556170, #94a2b2);
    --accent: light-dark(#086c81, #4cc0d4);
    --red: light-dark(#b7262c, #ff7b7b);
    --tone: var(--faint);
    font: 14px/1.45 system-ui, sans-serif;
    font-variant-numeric: tabular-nums;
  }
  .good {
    --tone: light-dark(#126b41, #54c98c);
  }
  .held {
    --tone: light-dark(#855400, #e5ae4a);
  }
  .bottleneck {
    --tone: var(--red);
  }
  * {
    box-sizing: border-box;
    min-width: 0;
    margin: 0;
    padding: 0;
  }
  body {
    max-width: 1480px;
    margin: auto;
    padding: 0 clamp(10px, 2vw, 24px) 24px;
    background: var(--page);
    color: var(--ink);
  }
  a {
    color: var(--accent);
    text-decoration: none;
  }
  a[href]:hover {
    text-decoration: underline;
  }
  :focus-visible {
    outline: 2px solid var(--accent);
    outline-offset: 2px;
  }
  /* Its card would cut off a ring on the outside. */
  .scroll:focus-visible {
    outline-offset: -2px;
  }
  b,
  strong,
  h1,
  h2,
  h3 {
    font-weight: 600;
  }
  h1 {
    flex: 1 1 14em;
    font-size: 20px;
    overflow-wrap: anywhere;
  }
  h1 .faint {
    margin-left: 6px;
    font-size: 14px;
    font-weight: 400;
  }
  h2,
  h3 {
    flex: none;
    font-size: 14px;
  }
  code,
  pre {
    font: 12.5px/1.5 ui-monospace, monospace;
  }
  header,
  nav,
  h3,
  .title,
  .head {
    display: flex;
    align-items: center;
    gap: 4px 10px;
  }
  header,
  nav,
  .title {
    flex-wrap: wrap;
  }
  header {
    gap: 6px 14px;
    padding: 14px 0;
  }
  nav {
    flex: 1 1 auto;
    font-size: 13px;
  }
  main,
  #findings,
  #tiles {
    display: grid;
    gap: 12px;
  }
  main {
    grid-template-columns: repeat(6, 1fr);
  }
  [data-state="stale"] main > :not(#findings, #outcome) {
    filter: grayscale(1);
  }
  main > * {
    grid-column: 1 / -1;
  }
  @media (min-width: 1100px) {
    section.wide {
      grid-column: span 4;
    }
    section.side {
      grid-column: span 2;
    }
    section.half {
      grid-column: span 3;
    }
  }
  section,
  .tile,
  .finding {
    border: 1px solid var(--line);
    border-radius: 10px;
    background: var(--card);
    overflow: hidden;
  }
  section {
    display: flex;
    flex-direction: column;
  }
  section:has(> :is(#queues, #stores):empty),
  [data-subject="store"] :is(#tiles, #uptime, section:not(:has(> #events, > #stores))),
  [hidden] {
    display: none;
  }
  .title:has(+ #events:empty) {
    border: 0;
  }
  #events:focus {
    outline: 0;
  }
  #find {
    flex: 1 1 12em;
    max-width: 28em;
  }
  #close {
    margin-left: auto;
  }
  .strip {
    display: flex;
    flex-wrap: wrap;
    align-items: center;
    gap: 6px;
    padding: 8px 14px 4px;
  }
  .strip:last-child {
    padding-bottom: 10px;
  }
  .strip .name {
    max-width: 100%;
  }
  #stores .strip {
    position: sticky;
    left: 0;
  }
  input[type="checkbox"] {
    margin-right: 8px;
    vertical-align: middle;
  }
  h4 {
    color: var(--faint);
    font-size: 12px;
    font-weight: 400;
  }
  .details h3 {
    flex-wrap: wrap;
    font-size: 16px;
  }
  .bar.span {
    width: 200px;
  }
  .why {
    font-size: 13px;
  }
  .why:not([open]) {
    flex: none;
    margin-left: auto;
  }
  .why[open] {
    flex-basis: 100%;
  }
  .title {
    min-height: 44px;
    padding: 6px 14px;
    border-bottom: 1px solid var(--line);
  }
  .scroll {
    max-height: 560px;
    overflow: auto;
  }
  .faint,
  dt {
    color: var(--faint);
  }
  .alarm {
    color: var(--red);
    font-weight: 600;
  }
  .nothing {
    padding: 14px;
    color: var(--faint);
  }
  .name {
    display: inline-block;
    max-width: 20em;
    overflow: hidden;
    text-overflow: ellipsis;
    white-space: nowrap;
    vertical-align: bottom;
  }
  small.name {
    display: block;
  }
  .prose {
    font-size: 13px;
    white-space: normal;
    overflow-wrap: anywhere;
  }
  .pill {
    flex: none;
    padding: 2px 8px;
    border-radius: 10px;
    background: color-mix(in srgb, var(--tone) 12%, transparent);
    color: var(--tone);
    font-size: 12px;
    font-weight: 600;
  }
  .tab,
  input {
    max-width: 16em;
    padding: 3px 10px;
    border: 1px solid var(--line);
    border-radius: 6px;
    background: var(--card);
    color: var(--ink);
    font: inherit;
    font-size: 13px;
    overflow: hidden;
    text-overflow: ellipsis;
    white-space: nowrap;
  }
  a.tab:not([href]) {
    opacity: 0.45;
  }
  button {
    cursor: pointer;
  }
  .tab[aria-current] {
    border-color: var(--accent);
    color: var(--accent);
  }
  .tab.bottleneck::before {
    content: "● ";
    color: var(--tone);
  }

  #findings {
    gap: 6px;
  }
  #findings details .finding {
    margin-top: 6px;
  }
  #outcome {
    position: fixed;
    z-index: 3;
    inset: auto 12px 12px;
    max-width: 640px;
    margin: auto;
  }
  #outcome .finding {
    box-shadow: 0 4px 20px #0005;
  }
  .finding {
    display: flex;
    flex-wrap: wrap;
    gap: 2px 12px;
    padding: 7px 14px;
    border-color: color-mix(in srgb, var(--tone) 45%, var(--card));
    background: color-mix(in srgb, var(--tone) 8%, var(--card));
  }
  .finding strong {
    flex: none;
    min-width: 6.6em;
    color: var(--tone);
  }
  .finding > span {
    flex: 1 1 0;
    display: -webkit-box;
    -webkit-box-orient: vertical;
    -webkit-line-clamp: 2;
    overflow: hidden;
    overflow-wrap: anywhere;
  }
  .reason {
    margin-left: 6px;
    color: var(--faint);
  }
  .finding a {
    color: inherit;
    font-weight: 600;
    text-decoration: underline;
  }
  #tiles {
    grid-template-columns: repeat(5, 1fr);
    gap: 8px 12px;
  }
  .caption {
    grid-column: 1 / -1;
    margin: -4px 0 -6px;
    font-size: 12px;
    text-align: right;
  }
  .tile {
    display: flex;
    flex-direction: column;
    padding: 8px 14px 0;
    font-size: 13px;
    --tone: var(--accent);
  }
  .tile.bad {
    --tone: var(--red);
  }
  .tile strong {
    margin-right: 4px;
    font-size: 21px;
    line-height: 1.2;
  }
  .tile p span {
    white-space: nowrap;
  }
  .tile svg {
    display: block;
    width: calc(100% + 28px);
    height: 26px;
    margin: auto -14px 0;
  }
  polygon {
    fill: var(--tone);
    opacity: 0.12;
  }
  polyline {
    fill: none;
    stroke: var(--tone);
    stroke-width: 1.5;
    vector-effect: non-scaling-stroke;
  }

  #graph {
    max-height: 624px;
    padding: 10px;
  }
  #graph svg {
    display: block;
    margin: auto;
  }
  #graph text {
    fill: var(--faint);
    font-size: 12px;
  }
  #graph .id {
    fill: var(--ink);
    font: 600 13px ui-monospace, monospace;
  }
  #graph .flow {
    fill: var(--ink);
    stroke: var(--card);
    stroke-width: 7;
    stroke-linejoin: round;
    paint-order: stroke;
    text-anchor: middle;
    dominant-baseline: central;
  }
  #graph text.badge {
    fill: var(--card);
    font-size: 10.5px;
    font-weight: 600;
  }
  .edge {
    fill: none;
    stroke: var(--tone);
    opacity: 0.7;
  }
  marker,
  rect.badge,
  .fill {
    fill: var(--tone);
  }
  .track {
    fill: var(--line);
  }
  .frame {
    fill: color-mix(in srgb, var(--tone) 6%, var(--card));
    stroke: color-mix(in srgb, var(--tone) 55%, var(--card));
  }
  #graph .node {
    text-decoration: none;
  }
  .node.bottleneck .frame {
    fill: color-mix(in srgb, var(--tone) 16%, var(--card));
    stroke: var(--tone);
    stroke-width: 2.5;
  }
  .node:hover .frame,
  .node[aria-current]:not(.bottleneck) .frame {
    stroke: var(--accent);
    stroke-width: 2;
  }
  #focus:not(:empty),
  .details {
    display: grid;
    gap: 8px;
    padding: 12px 14px;
    border-bottom: 1px solid var(--line);
  }
  #focus .scroll {
    max-height: 260px;
    margin: 0 -14px -12px;
    border-top: 1px solid var(--line);
  }
  dl {
    display: flex;
    flex-wrap: wrap;
    gap: 6px 32px;
    overflow-wrap: anywhere;
  }
  dt {
    font-size: 12px;
  }

  table {
    width: 100%;
    border-spacing: 0;
    font-size: 13px;
  }
  th,
  td {
    padding: 6px 8px;
    text-align: left;
    white-space: nowrap;
  }
  /* A row's name stays in sight while the table is scrolled to its buttons. */
  :is(th, td):first-child {
    position: sticky;
    left: 0;
    z-index: 1;
    padding-left: 14px;
    background: var(--card);
  }
  th:first-child {
    z-index: 2;
  }
  @media (max-width: 600px) {
    td:first-child {
      max-width: 42vw;
      overflow: hidden;
    }
    td:first-child .name {
      max-width: 30vw;
    }
  }
  :is(th, td):last-child {
    padding-right: 14px;
  }
  td,
  li + li,
  table + ol {
    border-top: 1px solid var(--line);
  }
  tbody tr:hover td {
    background: var(--page);
  }
  th {
    position: sticky;
    top: 0;
    background: var(--card);
    color: var(--faint);
    font-size: 12px;
    font-weight: 400;
  }
  th.prose {
    width: 34%;
    min-width: 14em;
    font-size: 12px;
  }
  th.status {
    min-width: 14em;
  }
  th a {
    color: inherit;
  }
  th[aria-sort] {
    color: var(--ink);
  }
  th[aria-sort="ascending"] a::after {
    content: " ↑";
  }
  th[aria-sort="descending"] a::after {
    content: " ↓";
  }
  .number {
    text-align: right;
  }
  .method {
    display: inline-block;
    min-width: 4.6em;
    color: var(--faint);
    vertical-align: bottom;
  }
  .child::before {
    content: "";
    display: inline-block;
    width: 8px;
    height: 9px;
    margin: 0 5px 4px -11px;
    border: solid var(--faint);
    border-width: 0 0 1px 1px;
    opacity: 0.6;
  }
  .gauge.none {
    --tone: var(--accent);
  }
  .bar {
    display: inline-block;
    width: 64px;
    height: 6px;
    margin: 0 8px 1px 0;
    border-radius: 3px;
    background: var(--line);
    overflow: hidden;
  }
  .bar span {
    display: block;
    height: 100%;
    background: var(--tone);
  }
  ol {
    list-style: none;
  }
  li {
    padding: 8px 14px;
    font-size: 13px;
  }
  .when {
    flex: none;
    margin-left: auto;
  }
  summary {
    cursor: pointer;
  }
  .cause {
    display: block;
    color: var(--faint);
  }
  pre {
    margin-top: 6px;
    padding: 6px 8px;
    border-radius: 6px;
    background: var(--page);
    font-size: 11.5px;
    white-space: pre-wrap;
    overflow-wrap: anywhere;
  }
  .buttons {
    display: inline-flex;
    gap: 6px;
  }
  li .buttons {
    margin-top: 6px;
  }
  td button {
    margin: -3px 0;
  }
  @media (max-width: 900px) {
    #tiles {
      grid-template-columns: 1fr 1fr;
      gap: 8px;
    }
  }
  @media (max-width: 600px) {
    h1 {
      flex-basis: 100%;
    }
    #uptime {
      margin-right: auto;
    }
    header {
      gap: 6px 10px;
    }
    .finding,
    .finding > span {
      display: block;
    }
    .reason {
      display: block;
      margin: 0;
      overflow: hidden;
      text-overflow: ellipsis;
      white-space: nowrap;
    }
  }
`;
