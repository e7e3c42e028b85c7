// The form that asks for a refit, and the bar that marks the page while it shows one.

import { NO_REFIT, REFIT_NAMES, choices, choose, chosen } from "./choices.js";
import { byId, setText } from "./dom.js";

const DIALOG = byId("refit-dialog");
const FORM = DIALOG.querySelector("form");
const TEXT_FIELDS = ["cutoff", "efficiency", "target"];

let latest = {}; // The run on the page and what it offers.
let editing; // The same when the form was opened, since a newer run may take the page meanwhile.

export function showRefit({ run, offer }) {
  latest = { run, offer };
  byId("refit").disabled = !offer;
  const changes = REFIT_NAMES.filter((name) => name in choices()).map((name) => {
    if (name === "efficiency") return `efficiency ${chosen(name).split(/[,\s]+/).join(" and ")}`;
    if (name !== "best_phase") return `${name} ${chosen(name)}`;
    return chosen(name) === "true" ? "the target at its best phase" : "the target at its given phase";
  });
  byId("refitting").hidden = !changes.length;
  setText(byId("changes"), changes.join(", "));
}

byId("refit").addEventListener("click", () => {
  editing = latest;
  const { fields, target, targets, rotates, best_phase: own } = editing.offer;
  const values = { ...fields, target };
  for (const name of TEXT_FIELDS) {
    const disabled = !(name in values);
    Object.assign(FORM.elements[name], { value: chosen(name), placeholder: values[name] ?? "", disabled });
    FORM.elements[name].closest("label").hidden = disabled;
  }
  // A suggestion ends in a colon where the name needs a number after it.
  const suggestion = ([name, usage]) => new Option(usage, usage.startsWith(`${name}:`) ? `${name}:` : name);
  byId("targets").replaceChildren(...Object.entries(targets).map(suggestion));
  setText(byId("usages"), Object.values(targets).join(" · "));
  byId("rotating").hidden = !rotates;
  FORM.elements.best_phase.checked = chosen("best_phase") ? chosen("best_phase") === "true" : own && !chosen("target");
  DIALOG.showModal();
});

FORM.addEventListener("submit", () => {
  const data = new FormData(FORM);
  const texts = TEXT_FIELDS.map((name) => [name, data.get(name)?.trim()]);
  const { checked } = FORM.elements.best_phase;
  // Another target does not inherit the run's choice of phase.
  const usual = editing.offer.best_phase && !FORM.elements.target.value.trim();
  const phase = editing.offer.rotates && checked !== usual ? `${checked}` : "";
  choose({ run: editing.run.id, ...Object.fromEntries(texts), best_phase: phase });
});
DIALOG.querySelector(".close").addEventListener("click", () => DIALOG.close());
byId("back").addEventListener("click", () => choose(NO_REFIT));
