// The form. It shows the keys that the operator has opened, and sends only those that were changed.

import { get, post } from "./api.js";
import { $, element, say } from "./dom.js";
import { backToLive } from "./history.js";

const RECORDING = { name: "", kind: "record", description: "Record the sensors, without driving.", period: 0.01, duration: 5 };
const UNITS = [[/(duration|period|start|time)$/, " (s)"], [/frequency$/, " (Hz)"]];

let experiments = [];
let openKeys = [];
let awaited = null;

export async function refreshForm() {
  const served = await get("experiments").catch(() => null);
  if (!served || JSON.stringify([...served.experiments, RECORDING]) === JSON.stringify(experiments)) return;
  experiments = [...served.experiments, RECORDING];
  openKeys = served.open_keys;
  const before = $("experiment").selectedOptions[0]?.value;
  $("experiment").replaceChildren(...experiments.map(({ name }) => new Option(name || "Recording", name, false, name === before)));
  showFields();
}

// A request may still be rejected after it was queued, when the devices are opened.
export async function followRequest(status) {
  if (!awaited || [status.running, ...status.queue].some((job) => job?.id === awaited)) return;
  const answer = await get(`requests/${awaited}`).catch(() => ({}));
  if (answer.id !== awaited || !["finished", "rejected"].includes(answer.state)) return;
  awaited = null;
  say($("answer"), answer.reason);
}

function chosen() {
  return experiments[$("experiment").selectedIndex];
}

function showFields() {
  const { name, kind, description, period, duration, reference, tags = [] } = chosen();
  const { shape, ...sizes } = reference ?? {};
  const values = { ...Object.fromEntries(Object.entries(sizes).map(([key, value]) => [`reference.${key}`, value])), duration, period, tags };
  const isOpen = (key) => openKeys.some((open) => key === open || key.startsWith(`${open}.`)) || (!name && key !== "tags");
  const others = openKeys.filter((key) => name && !(key in values) && key !== "reference");
  $("about").textContent = [[kind, shape, `every ${+(period * 1000).toPrecision(6)} ms`].filter(Boolean).join(" · "), description].join("\n");
  $("fields").replaceChildren(...[...Object.keys(values).filter(isOpen), ...others].map((key) => field(key, values[key] ?? "")));
  say($("answer"), "");
}

function field(key, value) {
  const title = key.replace("reference.", "").replaceAll("_", " ") + (UNITS.find(([keys]) => keys.test(key))?.[1] ?? "");
  const input = element("input", { name: key, defaultValue: key === "tags" ? value.join(", ") : value, autocomplete: "off" });
  return element("label", {}, title, input);
}

function valueOf({ name, value }) {
  if (name === "tags") return value.split(",").map((tag) => tag.trim()).filter(Boolean);
  try {
    return JSON.parse(value);
  } catch {
    return value.trim() || null; // such as "50 ms"
  }
}

function request() {
  const id = `page-${crypto.getRandomValues(new BigUint64Array(1))[0].toString(36)}`;
  const changed = [...$("fields").querySelectorAll("input")].filter((input) => input.value !== input.defaultValue);
  const values = Object.fromEntries(changed.map((input) => [input.name, valueOf(input)]));
  if (chosen().name) return { id, experiment: chosen().name, set: values };
  const { period, duration, ...set } = { period: RECORDING.period, duration: RECORDING.duration, ...values };
  return { id, record: { period, duration }, set };
}

$("experiment").addEventListener("change", showFields);
$("form").addEventListener("submit", async (event) => {
  event.preventDefault();
  say($("answer"), "");
  const answer = await post("requests", request()).catch(() => ({ reason: "The service did not answer." }));
  say($("answer"), answer.reason ?? answer.detail);
  if (answer.state !== "queued") return;
  awaited = answer.id;
  backToLive();
});
