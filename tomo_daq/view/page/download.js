// The dialog that saves what the page shows. The view finds that very estimate by the tag of the page's contents.

import { sidesOf } from "./contents.js";
import { byId, setOptions, setText } from "./dom.js";
import { post, reasonOf } from "./requests.js";

const [DIALOG, SIDE, PICTURE, STATUS] = ["download-dialog", "side", "picture", "download-status"].map(byId);
const KEEP_MS = 60_000; // How long the browser may take to save a file.

let shown;

export function offerDownload(frame) {
  shown = frame;
  const sides = sidesOf(frame.contents);
  byId("download").disabled = !sides.some((side) => side.readings.length);
  if (!DIALOG.open) return;
  const index = Math.min(Number(SIDE.value), sides.length - 1);
  const name = ({ title, marks = [] }, at) => (frame.compared ? `${"AB"[at]}: ` : "") + [title, ...marks].join(", ");
  setOptions(SIDE, sides.map((side, at) => [`${at}`, name(side, at)]), `${index}`);
  byId("which").hidden = sides.length < 2;
  const pictures = sides[index].panels.filter(({ key }) => key !== "history").map(({ key, title }) => [key, title]);
  const picture = pictures.some(([key]) => key === PICTURE.value) ? PICTURE.value : "";
  setOptions(PICTURE, [["", "All pictures"], ...pictures], picture);
  setText(byId("download-about"), describe(sides[index]));
}

function describe({ conditions, has_intervals: own }) {
  if (!conditions.length) return "There is no estimate yet.";
  const intervals = own ? "with its intervals" : "without intervals, since it has none of its own";
  return `The estimate on the page (${conditions.join("; ")}), ${intervals}.`;
}

async function save(suffix) {
  const request = { tag: shown.tags?.at(-1) ?? "", side: Number(SIDE.value), suffix, panel: PICTURE.value || null };
  report("Making the file…");
  try {
    const response = await post("download", request);
    const name = decodeURIComponent(response.headers.get("Content-Disposition").split("''")[1]);
    const address = URL.createObjectURL(await response.blob());
    Object.assign(document.createElement("a"), { href: address, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(address), KEEP_MS);
    report(`Downloaded ${name}`);
  } catch (error) {
    report(reasonOf(error), true);
  }
}

function report(text, failed = false) {
  setText(STATUS, text);
  STATUS.classList.toggle("failed", failed);
}

byId("download").addEventListener("click", () => {
  report("");
  DIALOG.showModal();
  offerDownload(shown);
});
SIDE.addEventListener("change", () => offerDownload(shown));
DIALOG.addEventListener("click", ({ target }) => {
  if (target.dataset.suffix) save(target.dataset.suffix);
  if (target.matches(".close")) DIALOG.close();
});
