// Reads the values of a drawn panel. Places are in rem from the canvas's top left corner.

import { placing } from "./draw.js";

const PULL = 0.3; // How much the pointer's height counts, against its distance across, in choosing a point.

// `at(x, y)` gives the nearest value as { x, y, lines }, or nothing. For the keyboard, `first` gives
// the value to start from, and `step` the one next to a value.
export const probeOf = (panel, boxes) => (panel.layers ? imageProbe : chartProbe)(panel, boxes);

function chartProbe(panel, [box]) {
  const [x, y] = placing(panel, box);
  // A line that has no name and only two points marks a level, such as the vacuum's.
  const data = panel.series
    .filter((each) => each.style !== "line" || each.label || each.x.length > 2)
    .map((each) => ({ ...each, x: placesOf(each, panel.series) }));
  const points = () =>
    data
      .filter((each) => each.style !== "band")
      .flatMap((each) => Array.from(each.x, (at, index) => ({ at, x: x(at), y: y(each.y[index]) })))
      .filter((point) => Number.isFinite(point.x + point.y));
  const nearest = (list, distance) => list.reduce((a, b) => (distance(b) < distance(a) ? b : a), list[0]);
  const read = (point) =>
    point && { ...point, lines: [named(panel.x, point.at, "state", panel.basis), ...valuesAt(panel, data, point.at)] };
  return {
    at: (px, py) => read(nearest(points(), (point) => Math.hypot(point.x - px, PULL * (point.y - py)))),
    step(from, across, down) {
      const ahead = points().filter((point) => (across || down) * (point.x - from.x) > 1e-6);
      return read(nearest(ahead, (point) => Math.abs(point.x - from.x)));
    },
    first: () => read(points()[0]),
  };
}

// Bars that stand side by side in groups all belong to the middle of their group.
function placesOf(series, all) {
  const group = all.filter(({ style, x }) => style === "bars" && x.length === series.x.length);
  if (!group.includes(series)) return series.x;
  return series.x.map((_, index) => +(group.reduce((sum, { x }) => sum + x[index], 0) / group.length).toPrecision(6));
}

// A line of text for each series that has a value there. An unnamed series belongs to the named one of its colour.
function valuesAt(panel, data, at) {
  const lines = new Map();
  for (const series of data) {
    const index = series.x.indexOf(at);
    if (index < 0 || !Number.isFinite(series.y[index])) continue;
    const twin = data.find((each) => each.colour === series.colour && each.label);
    const name = series.label || twin?.label || panel.y.label || "value";
    const [low, high] = [series.low?.[index], series.high?.[index]];
    const kind = series.spread ? `, ${series.spread}` : "";
    const range = Number.isFinite(low + high) ? ` (${number(low)} to ${number(high)}${kind})` : "";
    const text = `${name}: ${number(series.y[index])}`;
    if (range || !lines.has(text)) lines.set(text, text + range);
  }
  return [...lines.values()];
}

function imageProbe(panel, boxes) {
  const extent = panel.extent ?? panel;
  const [rows, columns] = panel.layers[0][1].shape;
  const centre = ({ start, end }, index, count) => start + ((end - start) * (index + 0.5)) / count;
  function read(layer, row, column) {
    if (!boxes[layer] || row < 0 || row >= rows || column < 0 || column >= columns) return undefined;
    const [x, y] = placing(panel, boxes[layer]);
    const [across, up] = [centre(extent.x, column, columns), centre(extent.y, row, rows)];
    const basis = rows === panel.basis?.length ? panel.basis : []; // A block of elements has no one name.
    const place = [named(panel.x, across, "column", basis), named(panel.y, up, "row", basis)];
    const values = panel.layers.map(([name, each]) => `${name || "value"}: ${number(each[row * columns + column])}`);
    const lines = [(panel.y.label ? place : place.reverse()).join(", "), ...values];
    return { layer, row, column, x: x(across), y: y(up), lines };
  }
  return {
    at(px, py) {
      const layer = boxes.findIndex((box) => px <= box.left + box.width && py <= box.top + box.height);
      if (layer < 0) return undefined;
      const [x, y] = placing(panel, boxes[layer]);
      const cell = (place, { start, end }, to, count) =>
        Math.floor((count * (place - to(start))) / (to(end) - to(start)));
      return read(layer, cell(py, extent.y, y, rows), cell(px, extent.x, x, columns));
    },
    step: ({ layer, row, column }, across, down) => read(layer, row - down, column + across),
    first: () => read(0, rows >> 1, columns >> 1),
  };
}

// A place on an axis, by the name of its basis state if it has one. The ticks may name only some of the states.
function named(axis, value, otherwise, basis = []) {
  const kets = axis.ticks.filter(([, text]) => text.startsWith("|"));
  const ofBasis = kets.length && kets.every(([place, text]) => text === basis[place]);
  const [, ket] = (ofBasis ? [...basis.entries()] : kets).find(([place]) => Math.abs(place - value) < 1e-6) ?? [];
  return `${axis.label || otherwise} = ${ket ?? number(Math.abs(value) < 1e-9 ? 0 : value)}`;
}

function number(value) {
  const size = Math.abs(value);
  let text = `${+value.toPrecision(4)}`;
  if (size >= 1000) text = Math.round(value).toLocaleString("en");
  else if (size && size < 1e-4) text = value.toExponential(1);
  return text.replaceAll("-", "−");
}
