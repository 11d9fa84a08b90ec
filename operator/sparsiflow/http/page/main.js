// Asks the operator how it is doing, once a second, and puts the answer into words.

import { chart } from "./charts.js";
import { chosenGraph, graphName, startChooser } from "./chooser.js";
import { choice, showCommunities, showMatches, showNews, showVertex } from "./communities.js";
import { caption, showDrawing } from "./picture.js";
import { byId, bytes, counted, element, fill, number, percent, quoted, terms, time } from "./text.js";

const WITHIN = { graph: "Every cut and eigenvalue is", rows: "The sum of squares in every direction is" };
const NAME_KEYS = /^(names|vertex|source|target)$/;

let status = null;
/** What the reader has chosen, as the parameters of drawing.json. */
let view = { by: "community" };
/** A picture together with its generation's figures, and the view that it shows. */
let drawing = null;
let undrawn = null;
let drawingUnderWay = false;

/** The parameter that names the chosen graph, if there is one. */
const ofGraph = () => (status?.graphs == null || chosenGraph() == null ? {} : { graph: chosenGraph() });

/** A browser would round a vertex name that is a long integer, so such a name is kept as text. */
function parse(text) {
  return JSON.parse(text, (key, value, context) => {
    const long = Number.isInteger(value) && !Number.isSafeInteger(value) && /^-?\d+$/.test(context?.source);
    return long && (NAME_KEYS.test(key) || /^\d+$/.test(key)) ? context.source : value;
  });
}

async function get(name, parameters = {}, seconds = 10) {
  // `fetch` refuses a relative address if the page's own holds a password.
  const address = new URL(`page/${name}.json?${new URLSearchParams(parameters)}`, location.origin + location.pathname);
  const response = await fetch(address, { signal: AbortSignal.timeout(1000 * seconds) });
  if (!response.ok) throw new Error((await response.json()).message);
  return parse(await response.text());
}

/** A tone, a headline and its meaning. */
function verdict(result, { worker, graphs, absent }) {
  if (absent) return ["", "No result.", quoted(`${absent[0].toUpperCase()}${absent.slice(1)}.`)];
  if (graphs != null && !result && chosenGraph() != null) return ["", "Loading…", ""];
  if (graphs != null && !result) return ["", "Choose a graph.", "The list has those of every operator that writes to this topic."];
  if (worker) return ["", "This is a worker.", "Results are on the page of the operator that merges its deltas."];
  if (!result) return ["", "No result yet.", "The first is made once updates have come. After an install that includes compiling, for about a minute."];
  const { meets_epsilon: meets, error, epsilon, basis } = result.report;
  if (meets === false) return ["bad", "Not vouched for.", "This result may be further from the truth than was asked:"];
  if (meets !== true) return ["", "Published.", `The report of the kind “${result.kind}” gives no verdict.`];
  if (typeof error !== "number" || !Object.hasOwn(WITHIN, result.kind)) return ["good", "Within epsilon.", ""];
  const asked = `${percent(epsilon)} was allowed`;
  if (!error) return ["good", "Within epsilon.", `This result is exact; ${asked}.`];
  return ["good", "Within epsilon.", `${WITHIN[result.kind]} within ${percent(error)} of the truth, as ${basis}; ${asked}.`];
}

function cutInWords({ components, weakest_cut: cut, unresolved }) {
  if (!components) return "The graph has no edges.";
  const split = components > 1 ? `The graph is in ${number(components)} separate parts. ` : "";
  if (!cut) return `${split}No cut is shown: ${unresolved ?? "the search for it did not converge in its time"}.`;
  const side = counted(cut.vertices, "vertex is", "vertices are");
  const tied = `${split && "In the largest, "}${side} tied to the rest by ${percent(cut.conductance)} of the lighter side's weight.`;
  return `${split}${tied} ${cut.names.length < cut.vertices ? "The heaviest:" : ""}`;
}

function reportInWords({ kind, rows, report }) {
  const { structure, recovered_edges: recovered } = report;
  const error = [`error, ${report.basis}`, number(report.error)];
  if (kind === "rows") return [["columns", number(report.columns)], ["rows kept", number(rows)], error];
  if (kind !== "graph") {
    const plain = Object.entries(report).filter(([, value]) => ["number", "string"].includes(typeof value));
    return plain.map(([key, value]) => [key.replaceAll("_", " "), typeof value === "number" ? number(value) : value]);
  }
  return [
    ["vertices", number(report.vertices)],
    ["edges kept", number(rows)],
    ["edges in the graph", report.basis === "measured" && recovered > 0 && number(recovered)],
    ["components", structure && number(structure.components)],
    ["Fiedler value", structure && number(structure.fiedler)],
    ["conductance of the cut", structure?.weakest_cut && number(structure.weakest_cut.conductance)],
    error,
  ];
}

function showViews(report) {
  const button = (text, by) => {
    const made = choice({ by }, text);
    made.classList.toggle("chosen", view.by === by && drawing?.type !== "community");
    return made;
  };
  const views = report.communities ? [button("All communities", "community"), button("Weakest cut", "cut")] : [];
  fill("views", ...views, ...(drawing?.marked && !views.length ? [choice({}, "Whole graph")] : []));
}

function showResult(result) {
  const report = result?.kind === "graph" ? result.report : {};
  const { structure } = report;
  byId("result").hidden = !result;
  byId("tools").hidden = result?.kind !== "graph";
  byId("cut").hidden = !structure;
  showNews(result, status.changes);
  showCommunities(report, drawing?.marked ? 4 : 10);
  showVertex(drawing?.view.vertex, drawing?.marked);
  if (!result) return;
  showViews(report);
  fill("cut-text", structure ? cutInWords(structure) : "");
  fill("names", ...(structure?.weakest_cut?.names ?? []).map((name) => element("li", "", quoted(name))));
  fill("report", ...terms(reportInWords(result)));
  fill("caption", undrawn ? `Generation ${result.generation} could not be drawn: ${undrawn}` : caption());
}

function showInput() {
  const { refusals, window_end_ms: end } = status;
  const dead = Math.max(status.dead_letters, refusals.length); // a worker counts them when it commits
  const figures = [
    ["updates", number(status.updates)],
    ["lag, in offsets", number(status.lag)],
    ["state in memory", bytes(status.state_bytes)],
    ["window end", end != null && time(end)],
    ["late events", (end != null || status.late_events) && number(status.late_events)],
    ["keyed rows", status.keyed_rows && number(status.keyed_rows)],
    ["partitions owned", status.graphs != null && (status.partitions ? number(status.partitions) : "none: a standby")],
    ["graphs owned", status.graphs != null && number(status.graphs)],
    ["graphs in memory", status.graphs && number(status.graphs_in_memory)],
    ["graphs doubted", status.graphs_doubted && number(status.graphs_doubted)],
    ["graphs to publish", status.graphs_unpublished && number(status.graphs_unpublished)],
    ["deltas", status.deltas && number(status.deltas)],
    ["failures to publish", status.publish_failures && number(status.publish_failures)],
  ];
  fill("input", ...terms(figures));
  const elsewhere = refusals.length ? "" : " The dead-letter topic has the causes.";
  fill("letters-text", dead ? `${counted(dead, "message")} refused in all.${elsewhere}` : "No message has been refused.");
  fill("letters", ...refusals.map(({ where, cause }) => element("li", "", element("span", "", where), quoted(cause))));
}

/** While there is a picture, every figure of the result is of its generation, even if a newer one is out. */
function show() {
  const result = drawing ?? status.result;
  const history = status.history.filter(({ generation }) => generation <= result?.generation);
  const [tone, headline, meaning] = verdict(result, status);
  byId("verdict").className = `card ${tone}`;
  fill("graph", status.graphs != null && chosenGraph() != null ? graphName(chosenGraph()) : "");
  fill("generation", result ? `generation ${result.generation}` : "");
  const { window_start_ms: start, window_end_ms: end } = result?.report ?? {};
  fill("window", start != null && end != null ? `window ${time(start)} to ${time(end)} UTC` : "");
  fill("headline", headline);
  fill("meaning", meaning);
  fill("doubts", ...[result?.report.doubts ?? []].flat().map((doubt) => element("li", "", quoted(doubt))));
  showResult(result);
  const graph = result?.kind === "graph";
  const charts = [
    chart("Communities", history, "communities"),
    chart("Modularity", history, "modularity"),
    chart("Churn", history, "churn"),
    chart("Fiedler value", history, "fiedler"),
    chart("Components", history, "components"),
    graph && chart("Vertices", history, "vertices"),
    chart(graph ? "Edges kept" : "Rows kept", history, "rows"),
    status.graphs == null && chart("Lag", history, "lag"),
  ];
  fill("charts", ...charts.filter(Boolean));
  showInput();
}

function showLink(tone, text, stale) {
  byId("link").className = tone;
  fill("link", text);
  document.body.classList.toggle("stale", stale);
}

/** Fetches a picture if there is a newer generation or another view has been chosen, one at a time. */
async function draw() {
  const [wanted, offered, graph] = [view, status.drawn, chosenGraph()];
  if (drawingUnderWay || !offered || (drawing?.version === offered && drawing.view === wanted)) return;
  drawingUnderWay = true;
  try {
    [drawing, undrawn] = [{ ...(await get("drawing", { ...wanted, ...ofGraph() }, 700)), view: wanted }, null];
  } catch (error) {
    // Without an answer the last picture stays. After a refusal it gives way to the newest figures.
    if (!(error instanceof TypeError)) [drawing, undrawn] = [null, error.message];
  }
  drawingUnderWay = false;
  if (graph !== chosenGraph()) [drawing, undrawn] = [null, null];
  showDrawing(drawing, status.changes);
  show();
  if (view !== wanted) await draw();
}

/** Takes the data of a button or of a point in the picture. A vertex is shown in the present colouring. */
function choose({ by, community, vertex }) {
  if (vertex != null) view = { by: view.by, vertex };
  else view = community != null ? { by: "community", community } : { by: by ?? view.by };
  showMatches(null);
  byId("result").scrollIntoView({ block: "nearest" });
  draw();
}

/** Resolves to the vertices that match the search box, or to null if it has changed meanwhile. */
async function search() {
  const { value: text } = byId("search");
  const found = text ? await get("search", { text, ...ofGraph() }, 60).catch(() => null) : null;
  if (text !== byId("search").value) return null;
  showMatches(found?.matches);
  return found?.matches;
}

async function update() {
  const graph = chosenGraph();
  try {
    const fresh = await get("status", graph == null ? {} : { graph }, status?.graphs == null ? 10 : 30);
    if (graph !== chosenGraph()) return;
    status = fresh;
  } catch {
    view = { ...view }; // after a restart the same number may be another result, so it is drawn again
    return showLink("bad", "no answer; this is what was last seen", true);
  }
  showLink(status.ready ? "good" : "bad", status.ready ? "live" : "starting, stopping or without a broker", false);
  if (!status.result) showDrawing((drawing = null));
  show();
  draw();
  if (status.graphs != null) updateChooser();
}

/** Nothing of one graph may be shown under the name of another. */
function leaveGraph() {
  if (status?.graphs == null) return;
  status = { ...status, result: null, drawn: null, absent: null, history: [], changes: [] };
  [view, drawing, undrawn] = [{ by: "community" }, null, null];
  byId("search").value = "";
  showMatches(null);
  showDrawing(null);
  show();
  update();
}

function keepUpdating() {
  (document.hidden ? Promise.resolve() : update()).finally(() => setTimeout(keepUpdating, 1000));
}

const updateChooser = startChooser((parameters) => get("graphs", parameters, 30));
addEventListener("hashchange", leaveGraph);

let typing;
byId("search").addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(search, 250);
});
byId("finder").addEventListener("submit", async (event) => {
  event.preventDefault();
  clearTimeout(typing);
  const [first] = (await search()) ?? [];
  if (first) choose({ vertex: first.name });
});
byId("picture").addEventListener("choose", ({ detail }) => choose(detail));
document.addEventListener("click", ({ target }) => {
  const button = target.closest("button:not(#chooser *)");
  if (button) choose(button.dataset);
});
keepUpdating();
