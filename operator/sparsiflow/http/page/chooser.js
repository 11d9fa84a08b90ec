// Lists the graphs of an operator that has many, a page at a time, and lets the reader choose one.

import { byId, counted, element, fill, number, quoted } from "./text.js";

const PAGE = 20;

/** The choice is kept in the address's fragment, so that it can be bookmarked and survives a reload. */
export const chosenGraph = () => new URLSearchParams(location.hash.slice(1)).get("graph");

/** A name with characters that cannot be seen is shown in quotes with escapes, so that no two look alike. */
export function graphName(name) {
  const unseen = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}\u200b\ufeff]/gu;
  if (name.search(unseen) < 0 && !/^[\s"]|\s$/.test(name)) return quoted(name);
  return quoted(JSON.stringify(name).replace(unseen, (one) => `\\u${one.charCodeAt(0).toString(16).padStart(4, "0")}`));
}

function item({ name, rows, vertices, generation, meets_epsilon: meets }) {
  const size = vertices == null ? counted(rows, "row") : counted(rows, "edge");
  const about = meets === false ? element("span", "bad", `doubted, ${size}`) : element("span", "", size);
  const button = element("button", name === chosenGraph() ? "chosen" : "", graphName(name), about);
  button.type = "button";
  button.dataset.graph = name;
  button.title = `${button.firstChild.textContent.slice(0, 300)}\ngeneration ${generation}`;
  return element("li", "", button);
}

function choose(graph) {
  location.hash = new URLSearchParams({ graph });
}

/** `list` fetches a page of graphs. Returns the function that brings the shown page up to date. */
export function startChooser(list) {
  /** The last name of each page before the one that is shown. */
  let cursors = [];
  let page = null;
  let asked = 0;
  let underWay = 0;

  async function load() {
    const [turn, filter] = [++asked, { prefix: byId("prefix").value, doubted: byId("only-doubted").checked }];
    underWay++;
    const answer = await list({ ...filter, limit: PAGE, ...(cursors.length && { after: cursors.at(-1) }) }).catch((error) => error);
    underWay--;
    if (turn !== asked) return;
    if (answer instanceof Error) return fill("graph-count", quoted(answer.message));
    page = answer;
    const none = filter.prefix || filter.doubted ? "No graph matches." : "No graph has been published yet.";
    const place = page.total > PAGE ? `, page ${number(cursors.length + 1)}` : "";
    fill("graph-count", page.total ? counted(page.total, "graph") + place : none);
    fill("graphs", ...page.graphs.map(item));
    byId("earlier").disabled = !cursors.length;
    byId("later").disabled = page.next == null;
  }

  function turnTo(earlier) {
    [cursors, page] = [earlier, null];
    return load();
  }

  byId("graph-finder").addEventListener("input", () => turnTo([]));
  byId("graph-finder").addEventListener("submit", async (event) => {
    event.preventDefault();
    await turnTo([]);
    if (page?.graphs.length) choose(page.graphs[0].name);
  });
  byId("earlier").addEventListener("click", () => turnTo(cursors.slice(0, -1)));
  byId("later").addEventListener("click", () => page?.next != null && turnTo([...cursors, page.next]));
  byId("graphs").addEventListener("click", ({ target }) => target.closest("button") && choose(target.closest("button").dataset.graph));

  return () => {
    byId("chooser").hidden = false;
    if (!underWay) load();
  };
}
