// Charts on one time axis, with a readout for each curve: its value under the cursor, or else its latest.

import { $, element, figure } from "./dom.js";

export const COLOURS = ["#4cc9f0", "#ffb84d", "#4ade94", "#f78fd0", "#b69cff", "#ff8560", "#e8e86a", "#7fa6ff"];

const AXIS = {
  stroke: "#8d9bab",
  font: "12px system-ui, sans-serif",
  labelFont: "12px system-ui, sans-serif",
  grid: { stroke: "#1c252f", width: 1 },
  ticks: { show: false },
  values: (_, splits) => splits.map((value) => figure(value, 7)),
};

// A pane is {label, curves}, and a curve {label, unit, colour, dash, stepped, readout}.
let panes = [];
let charts = [];
let readouts = [];
let clock;

export function build(newPanes, duration) {
  charts.forEach((chart) => chart.destroy());
  panes = newPanes;
  $("charts").replaceChildren();
  $("readouts").replaceChildren();
  clock = addReadout({ label: "Time", unit: "s", colour: "#e2e9f0" });
  readouts = panes.map((pane) => pane.curves.map((curve) => (curve.readout === false ? null : addReadout(curve))));
  charts = [];
  panes.forEach((pane, index) => charts.push(new uPlot(options(pane, index, duration), blank(pane), $("charts"))));
  arrange();
}

// For each pane, the times and then each curve's values.
export function draw(tables) {
  charts.forEach((chart, index) => chart.setData(tables[index]));
  readOut();
}

function blank(pane) {
  return [[], ...pane.curves.map(() => [])];
}

function options(pane, index, duration) {
  const last = index === panes.length - 1;
  const whole = (chart, min, max) => {
    const times = chart.data[0];
    const zoomed = min > times[0] || max < times.at(-1);
    return zoomed ? [min, max] : [Math.min(min, 0), Math.max(duration ?? 0, max ?? 0) || 1];
  };
  return {
    width: 100,
    height: 100,
    padding: [12, 22, 0, 0],
    legend: { show: false },
    cursor: { y: false, points: { show: false }, sync: { key: "scope" } },
    scales: { x: { time: false, range: whole } },
    axes: [
      { ...AXIS, space: 80, size: last ? 28 : 6, values: (_, splits) => splits.map((time) => (last ? `${figure(time, 7)} s` : "")) },
      { ...AXIS, size: 56, label: pane.label, labelSize: 22 },
    ],
    series: [
      {},
      ...pane.curves.map((curve) => ({
        stroke: curve.colour,
        width: curve.dash ? 1.5 : 2,
        dash: curve.dash,
        spanGaps: true,
        points: { show: false },
        paths: curve.stepped ? uPlot.paths.stepped({ align: 1 }) : undefined,
      })),
    ],
    hooks: { setCursor: [readOut] },
  };
}

function addReadout(curve) {
  const value = element("output", {}, "–");
  const box = element("div", {}, element("small", {}, curve.label), value, element("span", {}, curve.unit));
  box.style.color = curve.colour;
  $("readouts").append(box);
  return value;
}

function readOut() {
  if (!charts.length) return;
  const [{ cursor, data }] = charts;
  const now = data[0].at(cursor.left >= 0 ? cursor.idx : -1);
  clock.value = now?.toFixed(3) ?? "–";
  charts.forEach(({ data: [times, ...curves] }, pane) =>
    curves.forEach((values, curve) => {
      // Curves need not share their instants, so each shows its latest value up to now.
      const known = values.findLast((value, at) => value != null && times[at] <= now);
      if (readouts[pane][curve]) readouts[pane][curve].value = figure(known);
    }),
  );
}

function arrange() {
  const { clientWidth: width, clientHeight: height } = $("charts");
  let top = 0;
  charts.forEach((chart, index) => {
    const share = (index === 0 ? 2 : 1) / (charts.length + 1);
    chart.root.style.top = `${top}px`;
    chart.setSize({ width, height: Math.floor(share * height) });
    top += Math.floor(share * height);
  });
}

new ResizeObserver(arrange).observe($("charts"));
