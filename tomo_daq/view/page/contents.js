// Shows one state, or two side by side: the conditions, the tiles, the pictures and the warnings.

import { byId, dateOf, fill, setText } from "./dom.js";
import { showPanels } from "./panels.js";

export const NOTHING = { conditions: [], readings: [], note: "", panels: [], warnings: [] };

const SECTIONS = document.querySelectorAll(".side");
const MOST_COLUMNS = 5; // Of tiles, on each of two sides.

let drawn; // The contents whose pictures are on the page.

export const sidesOf = (contents) => [contents, ...(contents.beside ? [contents.beside] : [])];

export function showContents({ contents, rate, run, compared }) {
  const sides = sidesOf(contents);
  const pair = sides.length > 1;
  const letters = compared ? ["A", "B"] : ["", ""];
  document.body.classList.toggle("pair", pair);
  SECTIONS[1].hidden = !pair;
  showConditions(byId("conditions"), pair ? [contents.relation].filter(Boolean) : contents.conditions);
  SECTIONS.forEach((section, index) => {
    const side = sides[index] ?? NOTHING;
    // An ended run has no rate, so that tile stays only to tell of lost shots.
    const withRate = rate && !index && ((run.outcome === "open" && !pair) || rate.tone === "warning");
    const readings = side.readings.filter((tile) => !(pair && inHeading(tile)));
    showReadings(section.querySelector(".readings"), withRate ? [...readings, rate] : readings);
    setText(section.querySelector(".footnote"), side.note);
    // The first run's status is at the top of the page, and the usual one of the second goes without saying.
    const status = index && compared?.label !== "Run completed" ? compared?.label : "";
    showHeading(section, pair ? side : NOTHING, letters[index], status);
  });
  const most = Math.max(1, ...Array.from(SECTIONS, (section) => section.querySelectorAll(".reading").length));
  document.body.style.setProperty("--columns", Math.ceil(most / Math.ceil(most / MOST_COLUMNS)));
  if (contents === drawn) return;
  drawn = contents;
  const warnings = sides.flatMap((side, index) =>
    side.warnings.map(({ code, message }) => ({ code: letters[index] ? `${letters[index]}: ${code}` : code, message })),
  );
  fill(byId("warnings"), "warning", warnings, ["code", "message"]);
  showPanels(sides.map((side) => side.panels.map((panel) => ({ ...panel, basis: side.basis }))));
}

// Beside another state there is little room, so the shots and a fit that is sound need no tile of their own.
const inHeading = ({ key, tone }) => ["shots", "gap"].includes(key) && tone !== "warning";

function showConditions(list, phrases) {
  fill(list, "condition", phrases.map((phrase) => ({ phrase })), ["phrase"]);
}

function showHeading(section, side, letter, status) {
  const title = section.querySelector("h2");
  setText(title, side.title ?? "");
  title.title = side.title ? `${side.title}, started ${dateOf(side.started)}` : "";
  title.dataset.letter = letter;
  const facts = side.readings.filter(inHeading).map(({ key, text, detail }) => {
    return key === "gap" ? text.toLowerCase() : `${text} shots${detail && ", aligning"}`;
  });
  const about = letter && side.title ? [...side.marks, status, ...facts] : facts;
  setText(section.querySelector(".about"), about.filter(Boolean).join(" · "));
  showConditions(section.querySelector(".conditions"), side.conditions);
}

function showReadings(row, readings) {
  const fields = ["label", "text", "detail"];
  fill(row, "reading", readings, fields).forEach((tile, index) => {
    tile.dataset.hover = readings[index].hover;
    if (readings[index].hover) tile.tabIndex = 0;
    else tile.removeAttribute("tabindex");
    tile.style.setProperty("--label-letters", readings[index].label.length);
    // The style sheet shrinks each text until its longest line fits the tile.
    for (const field of fields) {
      const lengths = readings[index][field].split("\n").map((line) => line.length);
      const { style } = tile.querySelector(`.${field}`);
      style.setProperty("--letters", Math.max(...lengths, 1));
      style.setProperty("--first-letters", Math.max(lengths[0], 1));
    }
  });
}
