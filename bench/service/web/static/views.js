// What the scope shows: the live run, or the stored runs that are ticked.

import { get } from "./api.js";
import { $, badges, element, runLinks, say } from "./dom.js";
import { COLOURS, build, draw } from "./scope.js";

const FORMATS = ["csv", "mat", "npz", "parquet", "tdms"];
const DRIVEN = {
  reference: { label: "Reference", colour: "#8d9bab", dash: [2, 4], stepped: true },
  output: { label: "Measured", colour: COLOURS[0] },
  predicted: { label: "Predicted", colour: COLOURS[1], dash: [7, 5] },
  input: { label: "Drive", colour: COLOURS[2], stepped: true },
};

export const live = { run_id: 0, time: [] };

let shown = "live";
let overlays = 0;
let described = "";

export function takeLive(trace, running) {
  if (!trace) return;
  const isNew = trace.run_id !== live.run_id;
  if (isNew) Object.assign(live, trace);
  else {
    live.time.push(...trace.time);
    for (const name in trace.signals) live.signals[name].push(...trace.signals[name]);
  }
  live.running = running;
  if (shown !== "live") return;
  if (isNew) showLive();
  else if (trace.time.length) drawLive();
  describeLive();
}

export function showLive() {
  shown = "live";
  overlays += 1;
  described = "";
  $("go-live").hidden = true;
  if (!live.run_id) {
    build([], null);
    return describe("No run yet");
  }
  live.panes = panesOf(live.units);
  build(live.panes, live.duration);
  drawLive();
  describeLive();
}

export async function showStored(ids) {
  const mine = ++overlays;
  const fetched = await Promise.all(ids.map((id) => Promise.all([get(`runs/${id}`), get(`runs/${id}/traces`)])));
  if (mine !== overlays) return;
  shown = "stored";
  $("go-live").hidden = false;
  const panes = ids.length === 1 ? alone(fetched[0][1]) : overlaid(fetched);
  build(panes, null);
  draw(panes.map((pane) => uPlot.join(pane.curves.map((curve) => table(curve.trace)))));
  if (ids.length === 1) describeRun(fetched[0][0]);
  else describe(`Runs ${ids.join(", ")} overlaid`);
}

function drawLive() {
  draw(live.panes.map((pane) => [live.time, ...pane.curves.map((curve) => live.signals[curve.name])]));
}

async function describeLive() {
  const now = `${live.run_id} ${live.running}`;
  if (now === described) return;
  described = now;
  if (live.running) return describe(`Run ${live.run_id} · ${live.name}`, { status: "running" });
  const run = await get(`runs/${live.run_id}`).catch(() => null);
  if (run && shown === "live" && described === now) describeRun(run);
}

// A pane for the output and one for the drive or, in a recording, one for each unit.
function panesOf(units) {
  const driven = "predicted" in units;
  const names = Object.keys(driven ? DRIVEN : units).filter((name) => name in units);
  const panes = new Map();
  names.forEach((name, index) => {
    const look = driven ? DRIVEN[name] : { label: name, colour: COLOURS[index % COLOURS.length] };
    const isDrive = name === "input" || (name === "reference" && units.reference !== units.output);
    const label = driven ? axisLabel(isDrive ? "Drive" : "Output", units[name]) : units[name];
    panes.set(label, [...(panes.get(label) ?? []), { name, unit: units[name], ...look }]);
  });
  const hasOutput = (pane) => pane.curves.some((curve) => curve.name === "output");
  return [...panes].map(([label, curves]) => ({ label, curves })).sort((a, b) => hasOutput(b) - hasOutput(a));
}

function alone(traces) {
  const signals = Object.entries(traces).filter(([name]) => !["lateness", "compute"].includes(name));
  const panes = panesOf(Object.fromEntries(signals.map(([name, trace]) => [name, trace.unit])));
  panes.forEach((pane) => pane.curves.forEach((curve) => (curve.trace = traces[curve.name])));
  return panes;
}

function overlaid(fetched) {
  const pane = (title, pick, look) => {
    const curves = fetched.flatMap(([run, traces], index) => {
      const trace = pick(traces);
      const colour = COLOURS[index % COLOURS.length];
      return trace ? [{ label: `${run.id} · ${run.name}`, unit: trace.unit, colour, trace, ...look }] : [];
    });
    return { label: axisLabel(title, [...new Set(curves.map((curve) => curve.unit))].join(", ")), curves };
  };
  return [
    pane("Output", (traces) => traces.output ?? Object.values(traces)[0], {}),
    pane("Drive", (traces) => traces.input, { stepped: true, readout: false }),
  ].filter((made) => made.curves.length);
}

// A thinned trace has its lowest and its highest value at one time, and a chart needs times that rise.
function table({ time, values }) {
  const spread = time.map((now, k) => (now === time[k - 1] ? now + ((time[k + 1] ?? now) - now) / 2 : now));
  return [spread, values];
}

function axisLabel(title, unit) {
  return unit ? `${title} (${unit})` : title;
}

function describeRun(run) {
  describe(`Run ${run.id} · ${run.name}`, run);
  $("scope-links").replaceChildren(...runLinks(run.id, FORMATS));
  const metric = (row) =>
    element("div", { className: row.result, title: row.label }, element("small", {}, row.label), row.value, row.limit && `  (${row.limit})`);
  $("metrics").replaceChildren(...run.table.map(metric));
}

function describe(title, run = {}) {
  $("scope-title").textContent = title;
  $("scope-badges").replaceChildren(...badges(run));
  $("scope-links").replaceChildren();
  $("metrics").replaceChildren();
  say($("scope-reason"), run.reason);
}
