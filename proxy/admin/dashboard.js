// Polls /stats and /advice.sql, and draws them. Whatever the proxy sends becomes text nodes, never markup.
/* eslint-env browser */

/**
 * @typedef {"keyset" | "cold" | "passed"} Outcome
 * @typedef {{pages: number, total_us: number}} Latency
 * @typedef {{pages: Record<Outcome, number>, reasons: Record<string, number>, rows_not_read: number,
 *            observed: {keyset: number, rows_not_read: number, spared_us: number}, spared_us: number,
 *            counts: {reused: number, run: number}, verified: {equal: number, different: number},
 *            shifted: {pages: number, counts: number}, ended: Record<string, number>,
 *            latency: Record<Outcome, Latency>}} Tally
 * @typedef {Tally & {table: string, database: string, advice: {cause: string, action: string}[]}} Table
 * @typedef {{runs: number, total_us: number, cause: string, remedy: string}} Slowness
 * @typedef {Tally & {statement: string, slow: Slowness | null}} Query
 * @typedef {Tally & {version: string, started_at: number, reset_at: number, draining: number,
 *            upstream: {ok: number}, connections: {open: number, max: number, refused: number},
 *            cursor_store: {configured: number, ok: number, hits: number, misses: number},
 *            cursors: {listings: number, bytes: number, max_bytes: number}, remedies: Record<string, string>,
 *            tables: Table[], queries: Query[]}} Stats
 * @typedef {{outcome: Outcome, rate: number, meanUs: number}} Figures  meanUs is NaN if no page was timed
 * @typedef {{from: number, to: number, figures: Figures[]}} Sample
 */

/** @type {Outcome[]} */
const OUTCOMES = ["keyset", "cold", "passed"];
const POLL_MS = 1000;
const PATIENCE_MS = 5000;
const PLOTTED_MS = 60000;
const MAX_TABLES = 50;
const MAX_QUERIES = 10;
const MAX_SLOW = 4;
const SLOW_US = 1000;
const COPIED_MS = 2000;
const MAX_STATEMENT = 220;
const MARGIN = { left: 52, right: 6, top: 8, bottom: 22 };

/** @type {Record<string, string>} */
const ENDINGS = {
  commit: "Something committed, and a table of the listing is not watched.",
  unaccounted: "A bulk write, or more changes than were worth reading.",
  unkept_column: "The journal lacks a column that the listing reads.",
  unshiftable: "A write to a table behind a view, a subquery or a group.",
};

/** @type {Sample[]} */
let samples = [];
/** @type {{at: number, stats: Stats} | undefined} */
let previous;

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 }).format;
const whole = new Intl.NumberFormat("en").format;
const rounded = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 }).format;

/** @param {number} us */
function duration(us) {
  if (!Number.isFinite(us)) return "–";
  if (us >= 3600e6) return `${rounded(us / 3600e6)} h`;
  if (us >= 60e6) return `${rounded(us / 60e6)} min`;
  return us >= 1e6 ? `${rounded(us / 1e6)} s` : `${rounded(us / 1e3)} ms`;
}

/** @param {number} bytes */
function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${rounded(bytes / 1024 ** power)} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

/** @param {Latency} latency */
const meanUs = (latency) => latency.total_us / latency.pages;

/** @param {Tally} tally */
const pageCount = (tally) => tally.pages.keyset + tally.pages.cold + tally.pages.passed;

/** @param {string} id */
function byId(id) {
  const found = document.getElementById(id);
  if (!found) throw new Error(`the page has no #${id}`);
  return found;
}

/** @param {string} tag @param {string} className @param {(Node | string)[]} children */
function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/** @param {string} tag @param {Record<string, string | number>} attributes */
function shape(tag, attributes, text = "") {
  const made = document.createElementNS(byId("outcomes").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, String(value));
  made.textContent = text;
  return made;
}

/** Leaves a part alone if it is unchanged, or while text in it is selected to be copied.
 * @param {string} id @param {Node[]} children */
function fill(id, children) {
  const part = byId(id);
  const selection = getSelection();
  if (selection && !selection.isCollapsed && part.contains(selection.anchorNode)) return;
  const shown = part.childNodes;
  if (shown.length === children.length && children.every((child, i) => child.isEqualNode(shown[i]))) return;
  part.replaceChildren(...children);
}

/** Clears a plot, draws its axes, and returns its scales. `ticks` label the height in equal steps.
 * @param {string} id @param {string[]} ticks @param {number} now */
function frame(id, ticks, now) {
  const svg = byId(id);
  const width = svg.clientWidth - MARGIN.left - MARGIN.right;
  const height = svg.clientHeight - MARGIN.top - MARGIN.bottom;
  const x = (/** @type {number} */ at) => MARGIN.left + width * Math.max(0, 1 - (now - at) / PLOTTED_MS);
  const y = (/** @type {number} */ fraction) => MARGIN.top + height * (1 - fraction);
  svg.replaceChildren();
  ticks.forEach((tick, i) => {
    const level = y(i / (ticks.length - 1));
    svg.append(shape("line", { x1: MARGIN.left, x2: x(now), y1: level, y2: level }),
               shape("text", { x: MARGIN.left - 8, y: level + 4, "text-anchor": "end" }, tick));
  });
  ["start", "middle", "end"].forEach((anchor, i) => {
    const ago = PLOTTED_MS * (1 - i / 2);
    svg.append(shape("text", { x: x(now - ago), y: y(0) + 17, "text-anchor": anchor },
                     ago ? `${ago / 1000} s ago` : "now"));
  });
  return { svg, x, y };
}

/** @param {number} now */
function plotOutcomes(now) {
  const peak = Math.max(4, ...samples.map(({ figures }) => figures.reduce((sum, { rate }) => sum + rate, 0)));
  const decade = 10 ** Math.floor(Math.log10(peak / 4));
  const step = decade * ([1, 2, 3, 5].find((factor) => 4 * factor * decade >= peak) || 10);
  const { svg, x, y } = frame("outcomes", [0, 1, 2, 3, 4].map((i) => compact(i * step)), now);
  for (const { from, to, figures } of samples) {
    let stacked = 0;
    for (const { outcome, rate } of figures.filter((figure) => figure.rate > 0)) {
      const share = rate / (4 * step);
      stacked += share;
      svg.append(shape("rect", { class: outcome, x: x(from), width: Math.max(1, x(to) - x(from) - 1.5),
                                 y: y(stacked), height: y(0) - y(share) }));
    }
  }
}

/** @param {number} now */
function plotLatency(now) {
  const powers = samples.flatMap(({ figures }) => figures.map((figure) => Math.log10(figure.meanUs)))
    .filter(Number.isFinite);
  const low = Math.floor(Math.min(2, ...powers));
  const decades = Math.ceil(Math.max(5, ...powers)) - low;
  const ticks = Array.from({ length: decades + 1 }, (_, i) => duration(10 ** (low + i)));
  const { svg, x, y } = frame("latency", ticks, now);
  for (const outcome of OUTCOMES) {
    let path = "";
    let joined = false;
    for (const { to, figures } of samples) {
      const level = y((Math.log10(figures[OUTCOMES.indexOf(outcome)].meanUs) - low) / decades);
      if (Number.isFinite(level)) {
        path += `${joined ? "L" : "M"}${x(to)} ${level}`;
        svg.append(shape("circle", { class: outcome, cx: x(to), cy: level, r: 2 }));
      }
      joined = Number.isFinite(level);
    }
    svg.append(shape("path", { class: outcome, d: path }));
  }
}

function plot() {
  const now = previous ? previous.at : 0;
  samples = samples.filter(({ to }) => to > now - PLOTTED_MS);
  plotOutcomes(now);
  plotLatency(now);
}

/** Notes what happened since the last poll, unless the counters have started again.
 * @param {Stats} stats */
function remember(stats) {
  const at = performance.now();
  if (previous && previous.stats.reset_at === stats.reset_at && pageCount(previous.stats) <= pageCount(stats)) {
    const { at: from, stats: before } = previous;
    samples.push({ from, to: at, figures: OUTCOMES.map((outcome) => ({
      outcome,
      rate: (stats.pages[outcome] - before.pages[outcome]) / (at - from) * 1000,
      meanUs: meanUs({ total_us: stats.latency[outcome].total_us - before.latency[outcome].total_us,
                       pages: stats.latency[outcome].pages - before.latency[outcome].pages }),
    })) });
  }
  previous = { at, stats };
}

/** @param {string} id @param {string} value @param {string} note */
function showTile(id, value, note) {
  fill(id, [new Text(value)]);
  fill(`${id}-note`, [new Text(note)]);
}

/** @param {Stats} stats */
function showTiles(stats) {
  const { pages, latency, observed, verified, connections, cursors, counts } = stats;
  const total = pageCount(stats);
  showTile("spared", duration(stats.spared_us), "of waiting, estimated");
  byId("verified-tile").hidden = !(verified.equal + verified.different);
  byId("verified").classList.toggle("alarm", verified.different > 0);
  showTile("verified", whole(verified.different), `${whole(verified.equal)} were equal`);
  showTile("share", total ? `${Math.floor(1000 * pages.keyset / total) / 10}%` : "–",
           `${whole(pages.keyset)} of ${whole(total)} pages`);
  showTile("rows", compact(stats.rows_not_read),
           counts.reused ? `and ${whole(counts.reused)} counts reused` : "that OFFSET would have skipped");
  byId("observed-tile").hidden = !stats.reasons.observed;
  showTile("observed", duration(observed.spared_us),
           `and ${compact(observed.rows_not_read)} rows, on ${whole(observed.keyset)} pages`);
  showTile("mean", duration(meanUs(latency.keyset)),
           `cold ${duration(meanUs(latency.cold))}, passed ${duration(meanUs(latency.passed))}`);
  showTile("clients", whole(connections.open), `of ${whole(connections.max)}, ${whole(connections.refused)} refused`);
  showTile("memory", size(cursors.bytes), `of ${size(cursors.max_bytes)}, ${whole(cursors.listings)} listings`);
  const store = stats.cursor_store;
  byId("store-tile").hidden = !store.configured;
  showTile("store", store.ok ? "working" : "failing", `${whole(store.hits)} hits, ${whole(store.misses)} misses`);
}

/** @param {Record<string, number>} shares in the order, and the colours, of the outcomes */
function bar(shares) {
  const made = element("div", "bar");
  Object.values(shares).forEach((share, i) => {
    const part = element("span", OUTCOMES[i]);
    part.style.flexGrow = String(share);
    if (share) made.append(part);
  });
  made.title = Object.entries(shares).map(([name, share]) => `${name}: ${whole(share)}`).join("\n");
  return made;
}

/** A count's statement has no pages, so its bar shows how often it was reused.
 * @param {Node | string} title @param {Tally} tally */
function tallyRow(title, tally) {
  const { reused, run } = tally.counts;
  const pages = pageCount(tally);
  const notes = Object.keys(tally.reasons);
  if (reused + run) notes.push(`${whole(reused)} of ${whole(reused + run)} counts reused`);
  const cells = [element("div", "", title, ...notes.flatMap((note) => [" ", element("span", "tag", note)])),
                 bar(pages ? tally.pages : { reused, run }),
                 ...(pages ? [whole(pages), compact(tally.rows_not_read)] : ["–", "–"]),
                 ...OUTCOMES.map((outcome) => duration(meanUs(tally.latency[outcome])))];
  return element("tr", "", ...cells.map((cell) => element("td", "", cell)));
}

/** @param {string} statement */
function statementCode(statement) {
  const code = element("code", "", statement.length <= MAX_STATEMENT ? statement
    : `${statement.slice(0, MAX_STATEMENT / 4)} … ${statement.slice(-MAX_STATEMENT * 3 / 4)}`);
  code.title = statement;
  return code;
}

/** @param {string} count @param {string} name @param {string} note @param {Node[]} rest */
const countedItem = (count, name, note, ...rest) =>
  element("li", "", element("span", "count", count), element("b", "", name), element("p", "muted", note), ...rest);

/** @param {Record<string, number>} counts */
const mostFirst = (counts) => Object.entries(counts).filter(([, count]) => count).sort((a, b) => b[1] - a[1]);

/** @param {Query[]} queries dearest first */
function showSlow(queries) {
  fill("slow", queries.flatMap(({ statement, slow }) => slow && slow.total_us >= SLOW_US * slow.runs
    ? [countedItem(`${duration(slow.total_us)} in ${whole(slow.runs)} run${slow.runs === 1 ? "" : "s"}`, slow.cause,
                   slow.remedy, statementCode(statement))] : []).slice(0, MAX_SLOW));
}

/** @param {Stats} stats */
function showWrites({ shifted, ended }) {
  const note = `Writes moved their cutoff, and the journal said how far. So too for ${whole(shifted.counts)} counts.`;
  fill("writes", [...(shifted.pages + shifted.counts ? [countedItem(whole(shifted.pages), "shifted pages", note)] : []),
                  ...mostFirst(ended).map(([cause, pages]) =>
                    countedItem(whole(pages), `ended by ${cause}`, ENDINGS[cause] || ""))]);
}

/** @param {string} script */
function showScript(script) {
  fill("script", [new Text(script)]);
  byId("copy").toggleAttribute("disabled", !/^(?!--)./m.test(script));
}

/** A page that is neither on localhost nor behind TLS has no navigator.clipboard. */
async function copyScript() {
  let copied = true;
  try {
    await navigator.clipboard.writeText(byId("script").textContent || "");
  } catch {
    getSelection()?.selectAllChildren(byId("script"));
    copied = document.execCommand("copy");
    if (copied) getSelection()?.removeAllRanges();
  }
  byId("copy").textContent = copied ? "Copied" : "Press Ctrl+C";
  setTimeout(() => { byId("copy").textContent = "Copy"; }, COPIED_MS);
}

/** @param {Stats} stats */
function showLists(stats) {
  const hasSeveral = new Set(stats.tables.map(({ database }) => database)).size > 1;
  const nameOf = (/** @type {Table} */ { table, database }) => hasSeveral ? `${table} in ${database}` : table;
  fill("advice", stats.tables.flatMap((table) => table.advice.map(({ cause, action }) =>
    element("li", "", element("b", "", nameOf(table)), element("p", "muted", cause), element("code", "", action)))));
  fill("reasons", mostFirst(stats.reasons).map(([name, pages]) => countedItem(whole(pages), name, stats.remedies[name])));
  fill("tables", stats.tables.map((table) => tallyRow(nameOf(table), table)));
  fill("queries", stats.queries.slice(0, MAX_QUERIES).map((query) => tallyRow(statementCode(query.statement), query)));
}

/** @param {string} state */
function showState(state) {
  if (byId("state").textContent !== state) byId("state").textContent = state;
  byId("state").classList.toggle("alarm", state !== "Live");
}

/** @returns {Promise<{stats: Stats, slowest: Stats, script: string} | string>} the figures, or why there are none */
async function load() {
  const patience = new AbortController();
  setTimeout(() => patience.abort(), PATIENCE_MS);
  try {
    const texts = [];
    for (const path of [`stats?limit=${MAX_TABLES}`, `stats?limit=${MAX_QUERIES}&order=slow`, "advice.sql"]) {
      // fetch refuses a URL with a password in it, which the page's own may have.
      const reply = await fetch(new URL(path, location.origin + location.pathname), { signal: patience.signal });
      if (!reply.ok) return `The proxy answers ${reply.status}`;
      texts.push(await reply.text());
    }
    return { stats: JSON.parse(texts[0]), slowest: JSON.parse(texts[1]), script: texts[2] };
  } catch {
    return "The proxy does not answer";
  }
}

async function poll() {
  const loaded = await load();
  setTimeout(poll, POLL_MS);
  if (typeof loaded === "string") {
    showState(loaded);
    return;
  }
  const { stats, slowest, script } = loaded;
  if (stats.draining) showState("Shutting down");
  else showState(stats.upstream.ok ? "Live" : "The upstream is failing");
  byId("about").textContent = `${stats.version} · counting since ${new Date(stats.reset_at * 1000).toLocaleString()}`;
  remember(stats);
  showTiles(stats);
  showSlow(slowest.queries);
  showScript(script);
  showWrites(stats);
  showLists(stats);
  plot();
}

byId("copy").addEventListener("click", copyScript);
addEventListener("resize", plot);
poll();
