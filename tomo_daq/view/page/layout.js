// Shares a rectangle among any number of panels. It tries a few layouts and keeps the one with the largest pictures.
// The leading pictures, such as Wigner functions, may stand at the left, and the others fill rows beside them.

const CAPTION = 7; // The rem that a panel's caption and lower axis take from its height.
const AXIS = 4.5; // Those that its left axis takes from its width, and an image's colour scale again.
const AXIS_SHARE = 0.3; // The same in units of a usual picture's height, for sharing out a row.
const LEAD_WEIGHT = 2; // A leading picture counts as this many others, unless it already has several layers.
const LEAD_SHARES = [0.26, 0.3, 0.34, 0.38, 0.42, 0.46, 0.5, 0.56];
const CRAMPED = 3; // A picture of fewer rem than this is illegible, which no gain for the others makes up for.
const MOST_ROWS = 5;

// A box for each panel, in shares of the whole: { left, top, width, height }.
export function layOut(panels, width, height) {
  const aspects = panels.map(aspectOf);
  const others = panels.findIndex((panel) => !(panel.square && panel.layers.length === 1));
  const leading = Math.max(others < 0 ? panels.length : others, 1);
  const score = (boxes) =>
    boxes.reduce((sum, box, index) => {
      const { layers } = panels[index];
      const across = box.width * width - AXIS * (layers ? 2 : 1);
      const size = Math.max(Math.min(across / aspects[index], box.height * height - CAPTION), 0.01);
      const weight = index < leading ? LEAD_WEIGHT / (layers?.length ?? 1) : 1;
      return sum + weight * Math.log(size) - (CRAMPED / size) ** 2;
    }, 0);
  const widths = panels.map(({ layers }, index) => aspects[index] + AXIS_SHARE * (layers ? 2 : 1));
  const [lead, rest] = [widths.slice(0, leading), widths.slice(leading)];
  const whole = { left: 0, top: 0, width: 1, height: 1 };
  const layouts = inRows(widths, whole);
  for (const share of rest.length ? LEAD_SHARES : []) {
    const splits = [
      [{ ...whole, width: share }, { ...whole, left: share, width: 1 - share }],
      [{ ...whole, height: share }, { ...whole, top: share, height: 1 - share }],
    ];
    for (const [first, second] of splits) {
      for (const start of inRows(lead, first)) layouts.push(...inRows(rest, second).map((end) => [...start, ...end]));
    }
  }
  return layouts.reduce((best, boxes) => (score(boxes) > score(best) ? boxes : best), layouts[0] ?? []);
}

// The ratio of width to height at which a picture looks best.
const aspectOf = (panel) => (panel.square ? panel.layers.length : panel.key === "history" ? 2 : 1.4);

// The layouts of panels of these relative widths, in order, in one row of the box, in two, and so on.
function inRows(widths, box) {
  const total = (list) => list.reduce((sum, width) => sum + width, 0);
  const layouts = [];
  for (let count = 1; count <= Math.min(widths.length, MOST_ROWS); count++) {
    const rows = Array.from({ length: count }, () => []);
    widths.forEach((width, index) => {
      const middle = total(widths.slice(0, index)) + width / 2;
      rows[Math.floor((count * middle) / total(widths))].push(width);
    });
    if (rows.some((row) => !row.length)) continue;
    const boxesOf = (row, number) =>
      row.map((width, index) => ({
        left: box.left + (box.width * total(row.slice(0, index))) / total(row),
        top: box.top + (box.height * number) / count,
        width: (box.width * width) / total(row),
        height: box.height / count,
      }));
    layouts.push(rows.flatMap(boxesOf));
  }
  return layouts;
}
