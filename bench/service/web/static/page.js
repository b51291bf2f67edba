// The bench's state, its queue and the stop button.
// It polls. A stream would hold one of a browser's six connections in each tab, until none was left for Stop.

import { get, post } from "./api.js";
import { $, element, say } from "./dom.js";
import { followRequest, refreshForm } from "./form.js";
import { refreshHistory } from "./history.js";
import { live, takeLive } from "./views.js";

const BUSY_MS = 80;
const IDLE_MS = 250;
const LISTS_MS = 10000;
const PATIENCE_MS = 4000;
const OFFLINE = { state: "offline", reason: "The service does not answer, so Stop cannot reach it.", queue: [] };

let shown = "";
let listedRun = "";
let failedStop = "";

async function poll() {
  const news = await get(`live?run_id=${live.run_id}&seen=${live.time.length}`, PATIENCE_MS).catch(() => null);
  const status = news?.status ?? OFFLINE;
  setTimeout(poll, status.running ? BUSY_MS : IDLE_MS);
  if (JSON.stringify(status) + failedStop !== shown) {
    shown = JSON.stringify(status) + failedStop;
    showStatus(status);
  }
  if (!news) return;
  takeLive(news.trace, Boolean(status.running) && status.running.id === news.trace?.request_id);
  followRequest(status);
  if (`${live.run_id} ${live.running}` !== listedRun) {
    listedRun = `${live.run_id} ${live.running}`;
    refreshHistory();
  }
}

function showStatus(status) {
  if (status.name) $("name").textContent = status.name;
  document.title = `${$("name").textContent} · ${status.state} · hilbench`;
  Object.assign($("state"), { textContent: status.state, className: `state ${status.state}` });
  $("lamps").replaceChildren(...lamps(status).map(([text, className]) => element("li", { className }, text)));
  say($("alert"), $("login").open ? "" : failedStop || status.reason);
  $("start").disabled = !status.armed;
  $("start").textContent = status.running ? "Add to the queue" : "Start";
  $("queue-count").textContent = status.queue.length ? `${status.queue.length} waiting` : "nothing waiting";
  $("queue").replaceChildren(...[status.running, ...status.queue].filter(Boolean).map((job) => queued(job, job === status.running)));
}

function lamps({ state, rig, simulated, armed, mqtt }) {
  if (state === "offline") return [];
  return [
    [`${simulated ? "Simulated" : "Real"} rig: ${rig}`, simulated ? "" : "warn"],
    ...(simulated ? [] : [armed ? ["Armed", "warn"] : ["Disarmed", ""]]),
    mqtt === null ? ["No MQTT", ""] : mqtt ? ["MQTT connected", "good"] : ["MQTT lost", "bad"],
  ];
}

function queued({ id, experiment }, running) {
  return element(
    "li",
    {},
    element("span", { className: running ? "now" : "" }, `${running ? "▶ " : ""}${experiment}`),
    element("span", { className: "quiet" }, id),
    element("button", { onclick: () => abort({ id }) }, running ? "Abort" : "Remove"),
  );
}

async function abort(which) {
  const answer = await post("abort", which, PATIENCE_MS).catch(() => ({}));
  failedStop = answer.aborted ? "" : "STOP DID NOT REACH THE BENCH. Try again, or switch the amplifier off by hand.";
}

function refreshLists() {
  refreshForm();
  refreshHistory();
}

$("stop").addEventListener("click", () => abort({}));
setInterval(refreshLists, LISTS_MS);
refreshLists();
poll();
