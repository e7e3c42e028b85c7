// The menus and the switch that choose what is shown: the runs, the state, and what the history follows.

import { NO_REFIT, choose, chosen } from "./choices.js";
import { byId, dateOf, setOptions, titleOf } from "./dom.js";

const STATES = byId("states").querySelectorAll("input");

let listed = { runs: undefined, pairs: [] }; // Formatting 500 dates for every frame would be slow.

export function showMenus({ runs = [], contents }) {
  if (runs !== listed.runs) {
    const label = (run) => `${titleOf(run)} · ${dateOf(run.started)} · ${run.outcome}`;
    listed = { runs, pairs: runs.map((run) => [run.id, label(run)]) };
  }
  showRuns(byId("runs"), "Follow the newest", chosen("run"));
  showRuns(byId("compare"), chosen("compare") ? "Stop comparing" : "Compare with…", chosen("compare"));

  // A comparison has no room for both states of each run.
  const state = chosen("compare") && chosen("state") === "both" ? "corrected" : chosen("state");
  byId("states").hidden = !contents.corrects_loss;
  for (const input of STATES) {
    input.checked = input.value === state;
    input.disabled = input.value === "both" && Boolean(chosen("compare"));
  }

  const trackable = contents.trackable ?? {};
  const tracked = Object.hasOwn(trackable, chosen("track")) ? chosen("track") : "";
  setOptions(byId("track"), [["", "Main figures"], ...Object.entries(trackable)], tracked);
  setOptions(byId("against"), [["shots", "by shots"], ["time", "by time"]], chosen("against"));
}

function showRuns(menu, none, id) {
  const unlisted = id && !listed.pairs.some(([each]) => each === id) ? [[id, id]] : [];
  setOptions(menu, [["", none], ...listed.pairs, ...unlisted], id);
}

// A refit belongs to the run that it was made for.
byId("runs").addEventListener("change", ({ target }) => choose({ run: target.value, ...NO_REFIT }));
byId("states").addEventListener("change", ({ target }) => choose({ state: target.value }));
for (const name of ["compare", "track", "against"]) {
  byId(name).addEventListener("change", ({ target }) => choose({ [name]: target.value }));
}
