// Shares a rectangle among any number of panels. It tries a few layouts and keeps the one with the largest pictures.
// The leading pictures, such as Wigner functions, may stand at the left, and the others fill rows beside them.

const CAPTION = 7; // The rem that a panel's caption and lower axis take from its height.
const AXES = 5; // And those that its other axes take from its width.
const LEAD_WEIGHT = 2; // A leading picture counts as this many others.
const LEAD_SHARES = [0.3, 0.34, 0.38, 0.42, 0.46, 0.5, 0.56, 0.62];
const MOST_ROWS = 5;

// A box for each panel, in shares of the whole: { left, top, width, height }.
export function layOut(panels, width, height) {
  const aspects = panels.map(aspectOf);
  const others = panels.findIndex((panel) => !(panel.square && panel.layers.length === 1));
  const leading = Math.max(others < 0 ? panels.length : others, 1);
  const score = (boxes) =>
    boxes.reduce((sum, box, index) => {
      const size = Math.min((box.width * width - AXES) / aspects[index], box.height * height - CAPTION);
      return sum + (index < leading ? LEAD_WEIGHT : 1) * Math.log(Math.max(size, 0.01));
    }, 0);
  const [lead, rest] = [aspects.slice(0, leading), aspects.slice(leading)];
  const whole = { left: 0, top: 0, width: 1, height: 1 };
  const layouts = inRows(aspects, whole);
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

// The layouts of these panels, in their order, in one row of the box, in two, and so on.
function inRows(aspects, box) {
  const total = (list) => list.reduce((sum, aspect) => sum + aspect, 0);
  const layouts = [];
  for (let count = 1; count <= Math.min(aspects.length, MOST_ROWS); count++) {
    const rows = Array.from({ length: count }, () => []);
    aspects.forEach((aspect, index) => {
      const middle = total(aspects.slice(0, index)) + aspect / 2;
      rows[Math.floor((count * middle) / total(aspects))].push(aspect);
    });
    if (rows.some((row) => !row.length)) continue;
    const boxesOf = (row, number) =>
      row.map((aspect, index) => ({
        left: box.left + (box.width * total(row.slice(0, index))) / total(row),
        top: box.top + (box.height * number) / count,
        width: (box.width * aspect) / total(row),
        height: box.height / count,
      }));
    layouts.push(rows.flatMap(boxesOf));
  }
  return layouts;
}
