// The control for alignment mode. It shows the run's own window, which a script or another page may also set.

import { byId } from "./dom.js";
import { post, reasonOf } from "./requests.js";

const [form, aligning, length, unit] = ["alignment", "aligning", "length", "unit"].map(byId);
const USUAL_LENGTHS = { seconds: 1, shots: 10000 };

let run;
let shown; // The window that the fields were last set from, so that they are left alone while the user types.

// Without a run the control is hidden, as it is for an ended run that has no window to switch off.
export function showAlignment(current) {
  run = current;
  form.hidden = !run || (run.outcome !== "open" && !run.window);
  const state = JSON.stringify([run?.id, run?.window]);
  if (!run || state === shown) return;
  shown = state;
  aligning.checked = Boolean(run.window);
  if (run.window) {
    unit.value = run.window.shots === null ? "seconds" : "shots";
    length.value = run.window[unit.value];
  }
}

async function apply() {
  length.setCustomValidity("");
  const wanted = aligning.checked ? { [unit.value]: length.valueAsNumber } : null;
  if (wanted && !(length.valueAsNumber > 0)) return refuse("Give a length above zero.");
  if (wanted?.shots && !Number.isInteger(wanted.shots)) return refuse("Give a whole number of shots.");
  await post("window", { run: run.id, window: wanted }).catch((error) => refuse(reasonOf(error)));
}

function refuse(message) {
  length.setCustomValidity(message);
  length.reportValidity();
  shown = undefined;
}

form.addEventListener("change", ({ target }) => {
  if (target === unit) length.value = USUAL_LENGTHS[unit.value];
  if (target === aligning || aligning.checked) apply();
});
length.addEventListener("input", () => length.setCustomValidity(""));
form.addEventListener("submit", (event) => {
  event.preventDefault();
  aligning.checked = true;
  apply();
});
