// Keeps a figure on the page for each panel, in its place and drawn at its size.

import { colourOf } from "./colours.js";
import { byId, fill } from "./dom.js";
import { draw } from "./draw.js";
import { refreshHover, setProbe } from "./hover.js";
import { layOut } from "./layout.js";
import { probeOf } from "./probe.js";

const MARKS = { bars: "■", band: "■", line: "—", points: "●", rings: "○" };
const TRACKING = byId("tracking");
const SHELF = TRACKING.parentElement; // Holds the history's menus while there is no history.

const shown = new Map();
const resizing = new ResizeObserver((entries) => entries.forEach(({ target }) => drawPanels(target)));

export function showPanels(container, panels) {
  if (!shown.has(container)) resizing.observe(container);
  shown.set(container, panels);
  const figures = fill(container, "panel", panels, ["title", "note", "caution"]);
  panels.forEach((panel, index) => {
    const entries = (panel.series ?? []).filter((series) => series.label).map(legendEntry);
    figures[index].querySelector(".legend").replaceChildren(...entries);
    figures[index].querySelector("canvas").ariaLabel = `${panel.title}. The arrow keys read its values.`;
  });
  const title = document.querySelector('figure[data-key="history"] .title');
  if (!title) SHELF.append(TRACKING);
  else if (title.nextElementSibling !== TRACKING) title.after(TRACKING);
  container.style.setProperty("--rows", Math.ceil(panels.length / 4));
  drawPanels(container);
}

function drawPanels(container) {
  const panels = shown.get(container);
  const rem = parseFloat(getComputedStyle(container).fontSize);
  layOut(panels, container.clientWidth / rem, container.clientHeight / rem).forEach((box, index) => {
    for (const [name, share] of Object.entries(box)) container.children[index].style.setProperty(`--${name}`, share);
  });
  container.querySelectorAll("canvas").forEach((canvas, index) => {
    setProbe(canvas, probeOf(panels[index], draw(canvas, panels[index])));
  });
  refreshHover();
}

function legendEntry({ style, label, colour }) {
  const entry = document.createElement("span");
  entry.textContent = `${MARKS[style]} ${label}`;
  entry.style.color = colourOf(colour);
  return entry;
}
