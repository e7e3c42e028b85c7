// What the viewer has chosen. It lives in the address, so that a view can be bookmarked, reloaded and left by Back.

export const REFIT_NAMES = ["cutoff", "efficiency", "target", "best_phase"];
export const NO_REFIT = Object.fromEntries(REFIT_NAMES.map((name) => [name, ""]));
const NAMES = ["run", "compare", "state", ...REFIT_NAMES, "track", "against"];
const USUAL = { state: "corrected", against: "shots" };

const listeners = [];

export function choices() {
  const query = new URLSearchParams(location.search);
  return Object.fromEntries(NAMES.filter((name) => query.get(name)).map((name) => [name, query.get(name)]));
}

export const chosen = (name) => choices()[name] ?? USUAL[name] ?? "";

// An empty value removes a choice.
export function choose(changes) {
  const kept = Object.entries({ ...choices(), ...changes }).filter(([name, value]) => value && value !== USUAL[name]);
  history.pushState(null, "", kept.length ? `?${new URLSearchParams(kept)}` : location.pathname);
  for (const listener of listeners) listener();
}

export function onChoice(listener) {
  listeners.push(listener);
  addEventListener("popstate", listener);
}
