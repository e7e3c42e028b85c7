// The tooltip, which shows a picture's values and a tile's explanation, for the pointer and for the keyboard.

import { byId, setText } from "./dom.js";

const TOOLTIP = byId("tooltip");
const STEPS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const OFFSET = 1; // From the value to its tooltip, in rem.

const probes = new WeakMap();
let pointed; // The element, and for a canvas the place in rem.
let cursor;

const rem = () => parseFloat(getComputedStyle(document.documentElement).fontSize);

export const setProbe = (canvas, probe) => probes.set(canvas, probe);

// Reads the value again, so that it follows a live picture while the pointer rests.
export function refreshHover() {
  if (cursor) cursor.hidden = true;
  const { element, x, y } = pointed ?? {};
  const found = element?.isConnected && (probes.has(element) ? probes.get(element).at(x, y) : explanationOf(element));
  TOOLTIP.hidden = !found;
  if (!found) return;
  setText(TOOLTIP, found.lines.join("\n"));
  const corner = element.getBoundingClientRect();
  const [left, top] = [corner.left + found.x * rem(), corner.top + found.y * rem()];
  TOOLTIP.style.left = `${beside(left, TOOLTIP.offsetWidth, innerWidth)}px`;
  TOOLTIP.style.top = `${beside(top, TOOLTIP.offsetHeight, innerHeight)}px`;
  if (!probes.has(element)) return;
  cursor = Object.assign(element.nextElementSibling, { hidden: false });
  Object.assign(cursor.style, { left: `${found.x}rem`, top: `${found.y}rem` });
}

// After the place if the tooltip fits there, and otherwise before it. All in pixels.
function beside(place, size, room) {
  const offset = OFFSET * rem();
  return place + size + 2 * offset < room ? place + offset : Math.max(place - offset - size, 0);
}

const explanationOf = (tile) =>
  tile.dataset.hover && { x: 0, y: tile.offsetHeight / rem() - OFFSET, lines: [tile.dataset.hover] };

function point(element, x, y) {
  pointed = element ? { element, x, y } : undefined;
  refreshHover();
}

for (const kind of ["pointermove", "pointerdown"]) {
  addEventListener(kind, ({ target, offsetX, offsetY }) => {
    point(target.closest?.("canvas, .reading"), offsetX / rem(), offsetY / rem());
  });
}
document.documentElement.addEventListener("pointerleave", ({ pointerType }) => pointerType !== "touch" && point());
addEventListener("focusout", ({ target }) => target === pointed?.element && point());
addEventListener("focusin", ({ target }) => {
  if (!target.matches("canvas:focus-visible, .reading:focus-visible")) return;
  const start = probes.get(target)?.first();
  point(target, start?.x, start?.y);
});
addEventListener("keydown", (event) => {
  const [probe, step] = [probes.get(event.target), STEPS[event.key]];
  if (event.key === "Escape") point();
  if (!probe || !step) return;
  event.preventDefault();
  const from = pointed?.element === event.target && probe.at(pointed.x, pointed.y);
  const next = from ? probe.step(from, ...step) : probe.first();
  if (next) point(event.target, next.x, next.y);
});
