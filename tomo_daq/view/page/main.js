// Asks the view for frames, one at a time, and shows them. Text from a run is only ever set as text.

import { showAlignment } from "./alignment.js";
import { colourOf } from "./colours.js";
import { draw } from "./draw.js";

const PERIOD_MS = 100;
const RETRY_MS = 500;
const PATIENCE_MS = 5000; // Longer than the view waits for its service.
const DATE = new Intl.DateTimeFormat([], { dateStyle: "short", timeStyle: "medium" });

const byId = (id) => document.getElementById(id);
const chosenRun = () => new URLSearchParams(location.search).get("run") ?? "";

let tags = [];
let contents = { readings: [], panels: [], warnings: [] };

async function poll() {
  const began = performance.now();
  const frame = await fetchFrame().catch((error) => {
    const message = `No contact with tomo-daq view (${error.message}). Trying again.`;
    return { status: { state: "lost", label: "Disconnected", message } };
  });
  try {
    show(frame);
  } catch (error) {
    tags = [];
    showStatus({ state: "lost", label: "Page error", message: `${error}. Reload, or use a newer browser.` });
    reportError(error);
  }
  const period = frame.status.state === "lost" ? RETRY_MS : PERIOD_MS;
  setTimeout(poll, Math.max(began + period - performance.now(), 10));
}

async function fetchFrame() {
  const query = new URLSearchParams([["run", chosenRun()], ...tags.map((tag) => ["have", tag])]);
  const response = await fetch(`frame?${query}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(`it answered with status ${response.status}`);
  return JSON.parse(await response.text(), decodeArrays);
}

function decodeArrays(_key, value) {
  if (value?.float32 === undefined) return value;
  const text = atob(value.float32);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return Object.assign(new Float32Array(bytes.buffer), { shape: value.shape });
}

function show(frame) {
  showStatus(frame.status);
  if (frame.status.state === "lost") return;
  tags = frame.tags;
  setText(byId("name"), frame.run ? titleOf(frame.run) : "tomo-daq");
  showAlignment(frame.run);
  if (frame.runs) showRuns(frame.runs);
  if (frame.contents) {
    contents = frame.contents;
    fill("warnings", "warning", contents.warnings, ["code", "message"]);
    setText(byId("note"), contents.note);
  }
  const readings = frame.rate ? [...contents.readings, frame.rate] : [];
  showReadings(readings);
  if (frame.contents) showPanels();
}

function showReadings(readings) {
  const fields = ["label", "text", "detail"];
  fill("readings", "reading", readings, fields).forEach((tile, index) => {
    tile.title = readings[index].hover;
    // The style sheet shrinks each text until its longest line fits the tile.
    for (const field of fields) {
      const lengths = readings[index][field].split("\n").map((line) => line.length);
      const { style } = tile.querySelector(`.${field}`);
      style.setProperty("--letters", Math.max(...lengths, 1));
      style.setProperty("--first-letters", Math.max(lengths[0], 1));
    }
  });
}

function showStatus({ state, label, message }) {
  document.body.dataset.state = state;
  document.title = `${label} · tomo-daq`;
  setText(byId("status"), label);
  setText(byId("banner"), message);
  byId("banner").hidden = !message;
  if (state === "lost") showAlignment(undefined);
}

const titleOf = (run) => run.name || `${run.kind} run ${run.id}`;

function showRuns(runs) {
  const label = (run) => `${titleOf(run)} · ${DATE.format(1000 * run.started)} · ${run.outcome}`;
  const options = runs.map((run) => new Option(label(run), run.id));
  const chosen = chosenRun();
  if (chosen && !runs.some((run) => run.id === chosen)) options.push(new Option(chosen, chosen));
  byId("runs").replaceChildren(byId("runs").options[0], ...options);
  byId("runs").value = chosen;
}

function showPanels() {
  const figures = fill("panels", "panel", contents.panels, ["title", "note", "caution"]);
  contents.panels.forEach((panel, index) => {
    const entries = (panel.series ?? []).filter((series) => series.label).map(legendEntry);
    figures[index].querySelector(".legend").replaceChildren(...entries);
    figures[index].querySelector("canvas").ariaLabel = panel.title;
  });
  drawPanels();
}

function drawPanels() {
  const canvases = byId("panels").querySelectorAll("canvas");
  contents.panels.forEach((panel, index) => draw(canvases[index], panel));
}

function legendEntry({ style, label, colour }) {
  const entry = document.createElement("span");
  entry.textContent = `${{ bars: "■", line: "—", points: "●", rings: "○" }[style]} ${label}`;
  entry.style.color = colourOf(colour);
  return entry;
}

// Gives the container one copy of the template for each item, reusing those that it has.
function fill(container, template, items, fields) {
  const parent = byId(container);
  while (parent.children.length > items.length) parent.lastElementChild.remove();
  while (parent.children.length < items.length) parent.append(byId(template).content.firstElementChild.cloneNode(true));
  return items.map((item, index) => {
    const element = parent.children[index];
    for (const name of ["key", "tone"]) if (name in item) element.dataset[name] = item[name];
    for (const field of fields) setText(element.querySelector(`.${field}`), item[field]);
    return element;
  });
}

// Setting the same text again would drop the user's selection of it.
function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

byId("runs").addEventListener("change", ({ target }) => {
  history.replaceState(null, "", target.value ? `?${new URLSearchParams({ run: target.value })}` : location.pathname);
});
new ResizeObserver(drawPanels).observe(byId("panels"));
poll();
