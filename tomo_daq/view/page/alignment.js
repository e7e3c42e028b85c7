// The control for alignment mode. It shows the run's own window, which a script or another page may also set.

const [form, fields, aligning, length, unit] = ["alignment", "window", "aligning", "length", "unit"].map((id) =>
  document.getElementById(id),
);
const USUAL_LENGTHS = { seconds: 1, shots: 10000 };

let run;
let shown; // The window that the fields were last set from, so that they are left alone while the user types.

export function showAlignment(current) {
  run = current;
  fields.disabled = !run || (run.outcome !== "open" && !run.window);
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
  try {
    const response = await fetch("window", {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify({ run: run.id, window: wanted }),
    });
    if (!response.ok) refuse(await response.text());
  } catch {
    refuse("The view did not answer.");
  }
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
