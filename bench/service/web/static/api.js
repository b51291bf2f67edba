// The HTTP API, and the token that it may ask for.

import { $, say } from "./dom.js";

const PATIENCE_MS = 60000;

export async function get(path, patience = PATIENCE_MS) {
  const response = await call(path, {}, patience);
  const body = await response.json();
  if (!response.ok) throw new Error(body.detail);
  return body;
}

export async function post(path, content, patience = PATIENCE_MS) {
  const headers = { "Content-Type": "application/json" };
  return (await call(path, { method: "POST", headers, body: JSON.stringify(content) }, patience)).json();
}

async function call(path, options, patience) {
  const response = await fetch(`api/${path}`, { ...options, signal: AbortSignal.timeout(patience) });
  if (response.status === 401 && !$("login").open) $("login").showModal();
  return response;
}

$("login-form").addEventListener("submit", async (event) => {
  event.preventDefault();
  const headers = { Authorization: `Bearer ${$("token").value.trim()}` };
  const response = await fetch("api/session", { method: "POST", headers }).catch(() => null);
  if (response?.ok) location.reload();
  else say($("login-answer"), "That is not this bench's token.");
});
