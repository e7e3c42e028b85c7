// Keeps a figure on the page for each panel of each side, in its place and drawn at its size.

import { colourOf } from "./colours.js";
import { byId, fill } from "./dom.js";
import { draw } from "./draw.js";
import { refreshHover, setProbe } from "./hover.js";
import { layOut } from "./layout.js";
import { probeOf } from "./probe.js";

const MARKS = { bars: "■", band: "■", line: "—", points: "●", rings: "○" };
const CONTAINERS = [...document.querySelectorAll(".panels")];
const TRACKING = byId("tracking");
const SHELF = TRACKING.parentElement; // Holds the history's menus while there is no history.
const PANELS_IN_A_ROW = 4; // The page scrolls before it puts more than about this many in a row.

let shown = [[], []];

// Takes a list of panels for each side.
export function showPanels(sides) {
  shown = CONTAINERS.map((_, side) => sides[side] ?? []);
  shown.forEach((panels, side) => {
    fill(CONTAINERS[side], "panel", panels, ["title", "note", "caution"]).forEach((figure, index) => {
      const entries = (panels[index].series ?? []).filter((series) => series.label).map(legendEntry);
      figure.querySelector(".legend").replaceChildren(...entries);
      figure.querySelector("canvas").ariaLabel = `${panels[index].title}. The arrow keys read its values.`;
    });
    CONTAINERS[side].style.setProperty("--rows", Math.ceil(panels.length / PANELS_IN_A_ROW));
  });
  const title = document.querySelector('figure[data-key="history"] .title');
  if (!title) SHELF.append(TRACKING);
  else if (title.nextElementSibling !== TRACKING) title.after(TRACKING);
  drawPanels();
}

function drawPanels() {
  shown.forEach((panels, side) => place(CONTAINERS[side], panels));
  const areas = CONTAINERS.map((container) => [...container.querySelectorAll(".area")]);
  level(...areas);
  shown.forEach((panels, side) => {
    areas[side].forEach(({ firstElementChild: canvas }, index) => {
      setProbe(canvas, probeOf(panels[index], draw(canvas, panels[index])));
    });
  });
  refreshHover();
}

function place(container, panels) {
  const rem = parseFloat(getComputedStyle(container).fontSize);
  layOut(panels, container.clientWidth / rem, container.clientHeight / rem).forEach((box, index) => {
    for (const [name, share] of Object.entries(box)) container.children[index].style.setProperty(`--${name}`, share);
  });
}

// Two pictures that are compared get the same height, even if one has a longer caption.
function level(first, second) {
  for (const area of [...first, ...second]) area.style.marginTop = "";
  second.slice(0, first.length).forEach((area, index) => {
    const excess = area.clientHeight - first[index].clientHeight;
    (excess > 0 ? area : first[index]).style.marginTop = `${Math.abs(excess)}px`;
  });
}

function legendEntry({ style, label, colour }) {
  const entry = document.createElement("span");
  entry.textContent = `${MARKS[style]} ${label}`;
  entry.style.color = colourOf(colour);
  return entry;
}

new ResizeObserver(drawPanels).observe(CONTAINERS[0]);
