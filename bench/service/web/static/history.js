// The table of stored runs.

import { get } from "./api.js";
import { $, badges, element, figure, runLinks, say } from "./dom.js";
import { showLive, showStored } from "./views.js";

const PAGE = 25;
const MOST = 500;

const ticked = new Set();
let wanted = PAGE;
let asked = 0;
let listed = "";

export async function refreshHistory() {
  const mine = ++asked;
  const runs = await get(`runs?${new URLSearchParams({ search: $("search").value, limit: wanted })}`).catch(() => null);
  if (!runs || mine !== asked || JSON.stringify(runs) === listed) return;
  listed = JSON.stringify(runs);
  const none = element("tr", {}, element("td"), element("td", { colSpan: 8, className: "quiet" }, "No runs."), element("td"));
  $("runs").replaceChildren(...(runs.length ? runs.map(row) : [none]));
  $("older").hidden = runs.length < wanted || wanted >= MOST;
}

export function backToLive() {
  ticked.clear();
  $("runs").querySelectorAll("input").forEach((box) => (box.checked = false));
  showLive();
}

function row(run) {
  const box = element("input", { type: "checkbox", checked: ticked.has(run.id), ariaLabel: `Show run ${run.id}` });
  box.addEventListener("change", () => {
    if (box.checked) ticked.add(run.id);
    else ticked.delete(run.id);
    if (ticked.size) showStored([...ticked]).catch((error) => say($("scope-reason"), error.message));
    else showLive();
  });
  const fit = run.metrics.fit_percent;
  const cells = [
    box,
    run.id,
    run.name,
    new Date(run.started).toLocaleString("sv"), // Swedish dates are ISO 8601
    run.rig,
    run.status === "running" ? "" : `${figure(run.samples * run.period, 4)} s`,
    element("span", {}, ...badges(run)),
    fit == null ? "–" : `${fit.toFixed(1)} %`,
    run.tags.join(", "),
    element("span", { className: "links" }, ...runLinks(run.id, ["csv", "mat"])),
  ];
  return element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));
}

$("search").addEventListener("input", () => {
  wanted = PAGE;
  refreshHistory();
});
$("older").addEventListener("click", () => {
  wanted = Math.min(2 * wanted, MOST);
  refreshHistory();
});
$("go-live").addEventListener("click", backToLive);
