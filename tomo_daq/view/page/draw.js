// Draws a Chart or an Image, as plot_spec.py describes them, on a canvas. Lengths here are in rem.

import { BACK, LINE, QUIET, TEXT, bitmap, colourOf } from "./colours.js";

const FONT = 20; // Text is laid out at this size and scaled down, since browsers round small fonts.
const BAND_OPACITY = 0.28;
const MOST_RIBS = 30;
const LAYER_GAP = 1.4;

// Returns the box of the chart, or of each of the image's layers.
export function draw(canvas, panel) {
  const { fontSize, fontFamily } = getComputedStyle(document.documentElement);
  const rem = parseFloat(fontSize) * devicePixelRatio;
  canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
  canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(rem, rem);
  Object.assign(pen, { font: `${FONT}px ${fontFamily}`, textBaseline: "middle", lineJoin: "round" });
  const room = { width: canvas.width / rem, height: canvas.height / rem };
  return (panel.layers ? drawImage : drawChart)(pen, panel, room);
}

function drawChart(pen, panel, room) {
  const left = leftMargin(pen, panel.y);
  const width = room.width - left - 0.8;
  const box = { left, top: 0.8, width, height: room.height - 0.8 - bottomMargin(pen, panel.x, width) };
  const [x, y] = placing(panel, box);
  for (const [tick] of panel.y.ticks) stroke(pen, LINE, 0.06, [left, y(tick)], [left + width, y(tick)]);
  drawAxes(pen, panel, box);
  for (const series of panel.series) {
    const colour = colourOf(series.colour);
    const points = Array.from(series.x, (value, index) => [x(value), y(series.y[index])]);
    pen.fillStyle = colour;
    if (series.style === "line") stroke(pen, colour, 0.18, ...points);
    else if (series.style === "band") drawBand(pen, series, x, y, box);
    else if (series.style === "bars") drawBars(pen, points, y(0), Math.max(x(series.width) - x(0), 0.1));
    else drawPoints(pen, points, series, y, Math.min(Math.max(width / points.length / 2.5, 0.12), 0.27));
  }
  return [box];
}

// A band is broken wherever an end is not a number. If it rests on few points, a rib marks each of them.
function drawBand(pen, series, x, y, box) {
  pen.save();
  pen.beginPath();
  pen.rect(box.left, box.top, box.width, box.height);
  pen.clip();
  pen.globalAlpha = BAND_OPACITY;
  pen.beginPath();
  for (let index = 1; index < series.x.length; index++) {
    const corners = [[index - 1, "low"], [index, "low"], [index, "high"], [index - 1, "high"]].map(([at, end]) => [
      x(series.x[at]),
      y(series[end][at]),
    ]);
    if (!corners.flat().every(Number.isFinite)) continue;
    pen.moveTo(...corners[3]);
    for (const corner of corners) pen.lineTo(...corner);
  }
  pen.fill();
  for (let index = 0; series.x.length <= MOST_RIBS && index < series.x.length; index++) {
    const across = x(series.x[index]);
    stroke(pen, colourOf(series.colour), 0.1, [across, y(series.low[index])], [across, y(series.high[index])]);
  }
  pen.restore();
}

function drawBars(pen, points, base, width) {
  for (const [x, y] of points) pen.fillRect(x - width / 2, y, width, base - y);
}

function drawPoints(pen, points, series, place, radius) {
  const colour = colourOf(series.colour);
  points.forEach(([x, y], index) => {
    if (series.low) stroke(pen, colour, 0.1, [x, place(series.low[index])], [x, place(series.high[index])]);
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    Object.assign(pen, { strokeStyle: colour, lineWidth: 0.09 });
    if (series.style === "rings") pen.stroke();
    else pen.fill();
  });
}

function drawImage(pen, panel, room) {
  const close = arrange(pen, panel, room);
  const { boxes, stacked } = arrange(pen, panel, room, layerGap(pen, panel.x, close.boxes[0].width));
  panel.layers.forEach(([caption, values], index) => {
    const box = boxes[index];
    Object.assign(pen, { imageSmoothingEnabled: panel.smooth, imageSmoothingQuality: "high" });
    const filled = filledBox(panel, box);
    pen.drawImage(bitmap(values, values.shape, panel.scale), filled.left, filled.top, filled.width, filled.height);
    Object.assign(pen, { strokeStyle: LINE, lineWidth: 0.06 });
    pen.strokeRect(box.left, box.top, box.width, box.height);
    if (panel.square && !panel.smooth) drawCells(pen, values, panel.scale, filled);
    write(pen, caption, box.left + box.width / 2, box.top - 0.75);
    drawAxes(pen, panel, box, { x: !stacked || index === boxes.length - 1, y: stacked || index === 0 });
  });
  const last = boxes.at(-1);
  drawScale(pen, panel.scale, last.left + last.width + 0.6, boxes[0].top, last.top + last.height);
  return boxes;
}

// Where an image's values lie. In a comparison, its axes may reach further.
function filledBox(panel, box) {
  const [[x, y], extent] = [placing(panel, box), panel.extent ?? panel];
  const [left, top] = [x(extent.x.start), y(extent.y.end)];
  return { left, top, width: x(extent.x.end) - left, height: y(extent.y.start) - top };
}

// The layers side by side or stacked, whichever makes them larger.
function arrange(pen, panel, room, between = LAYER_GAP) {
  const count = panel.layers.length;
  const [left, right] = [leftMargin(pen, panel.y), 1.9 + widest(pen, panel.scale)];
  const top = count > 1 ? 1.7 : 0.8;
  const layouts = [false, true].map((stacked) => {
    const [across, down] = stacked ? [1, count] : [count, 1];
    let width = (room.width - left - right - (across - 1) * between) / across;
    const heightAt = (side) => (room.height - bottomMargin(pen, panel.x, side)) / down - top;
    const bottom = bottomMargin(pen, panel.x, panel.square ? Math.min(width, heightAt(width)) : width);
    let height = (room.height - bottom) / down - top;
    if (panel.square) width = height = Math.min(width, height);
    const x = left + (room.width - left - right - across * (width + between) + between) / 2;
    const y = top + (room.height - bottom - down * (height + top)) / 2;
    const boxes = panel.layers.map((_, index) => ({
      left: x + (stacked ? 0 : index * (width + between)),
      top: y + (stacked ? index * (height + top) : 0),
      width,
      height,
    }));
    return { boxes, stacked };
  });
  return layouts[1].boxes[0].height > 1.15 * layouts[0].boxes[0].height ? layouts[1] : layouts[0];
}

// The gap that keeps the last label of one layer clear of the first label of the next.
function layerGap(pen, axis, width) {
  if (!axis.ticks.length || isCrowded(pen, axis, width)) return LAYER_GAP;
  const place = mapping(axis, 0, width);
  const inset = width - Math.abs(place(axis.ticks.at(-1)[0]) - place(axis.ticks[0][0]));
  return Math.max(widest(pen, axis) + 0.4 - inset, LAYER_GAP);
}

// A grid, and the values themselves, if the cells are large enough.
function drawCells(pen, values, scale, { left, top, width, height }) {
  const count = values.shape[0];
  const side = width / count;
  for (let index = 1; side > 1 && index < count; index++) {
    stroke(pen, LINE, 0.05, [left + index * side, top], [left + index * side, top + height]);
    stroke(pen, LINE, 0.05, [left, top + index * side], [left + width, top + index * side]);
  }
  if (side < 1.9) return;
  values.forEach((value, index) => {
    if (Math.abs(value) < 0.005) return;
    const [x, y] = [left + ((index % count) + 0.5) * side, top + height - (Math.floor(index / count) + 0.5) * side];
    const colour = Math.abs(value) > 0.45 * scale.end ? BACK : TEXT;
    write(pen, value.toFixed(2).replace("-", "−"), x, y, { colour, size: Math.min(side / 3.2, 2) });
  });
}

function drawScale(pen, scale, left, top, bottom) {
  const ramp = Array.from({ length: 255 }, (_, index) => scale.start + ((scale.end - scale.start) * index) / 254);
  pen.drawImage(bitmap(ramp, [ramp.length, 1], scale), left, top, 0.7, bottom - top);
  const y = mapping(scale, bottom, top);
  for (const [tick, text] of scale.ticks) write(pen, text, left + 1.05, y(tick), { align: "left" });
}

function drawAxes(pen, panel, box, sides = { x: true, y: true }) {
  const [x, y] = placing(panel, box);
  const bottom = box.top + box.height;
  if (sides.x) {
    const upright = isCrowded(pen, panel.x, box.width);
    const stride = strideOf(panel.x, box.width, upright ? 1.1 : widest(pen, panel.x) + 0.2);
    panel.x.ticks.forEach(([tick, text], index) => {
      stroke(pen, QUIET, 0.06, [x(tick), bottom], [x(tick), bottom + 0.3]);
      if (index % stride) return;
      if (upright) write(pen, text, x(tick), bottom + 0.5, { align: "right", upright });
      else write(pen, text, x(tick), bottom + 1);
    });
    write(pen, panel.x.label, box.left + box.width / 2, bottom + bottomMargin(pen, panel.x, box.width) - 0.7);
  }
  if (sides.y) {
    const stride = strideOf(panel.y, box.height, 1.1);
    panel.y.ticks.forEach(([tick, text], index) => {
      if (index % stride === 0) write(pen, text, box.left - 0.45, y(tick), { align: "right" });
    });
    writeUpright(pen, panel.y.label, box.left - leftMargin(pen, panel.y) + 0.6, box.top + box.height / 2);
  }
}

// A label that would be cut off is moved along its axis, and made smaller if it is longer than the canvas.
function writeUpright(pen, text, x, y) {
  const [length, room] = [pen.measureText(text).width / FONT, pen.canvas.height / pen.getTransform().d];
  const size = Math.min(room / length, 1);
  const half = (size * length) / 2;
  write(pen, text, x, Math.min(Math.max(y, half), room - half), { size, upright: true });
}

// How many ticks to step over, for labels that each need `space` along an axis of this length.
function strideOf(axis, length, space) {
  const place = mapping(axis, 0, length);
  const gaps = axis.ticks.slice(1).map(([tick], index) => Math.abs(place(tick) - place(axis.ticks[index][0])));
  return Math.max(Math.ceil(space / Math.min(...gaps)), 1);
}

// Names of basis states are turned upright when they do not fit, where numbers are thinned out.
const isCrowded = (pen, axis, width) =>
  axis.ticks[0]?.[1].startsWith("|") && strideOf(axis, width, widest(pen, axis) + 0.2) > 1;
const widest = (pen, axis) => Math.max(0, ...axis.ticks.map(([, text]) => pen.measureText(text).width / FONT));
const leftMargin = (pen, axis) => widest(pen, axis) + (axis.label ? 2 : 0.6);
const bottomMargin = (pen, axis, width) =>
  (isCrowded(pen, axis, width) ? widest(pen, axis) + 0.7 : 1.7) + (axis.label ? 1.2 : 0);
export const placing = ({ x, y }, { left, top, width, height }) => [
  mapping(x, left, left + width),
  mapping(y, top + height, top),
];

function mapping({ start, end, log }, from, to) {
  const warp = log ? Math.log : Number;
  return (value) => from + ((to - from) * (warp(value) - warp(start))) / (warp(end) - warp(start));
}

function stroke(pen, colour, width, ...points) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.beginPath();
  for (const point of points) pen.lineTo(...point);
  pen.stroke();
}

function write(pen, text, x, y, { align = "center", colour = QUIET, size = 1, upright = false } = {}) {
  pen.save();
  pen.translate(x, y);
  pen.rotate(upright ? -Math.PI / 2 : 0);
  pen.scale(size / FONT, size / FONT);
  Object.assign(pen, { textAlign: align, fillStyle: colour });
  pen.fillText(text, 0, 0);
  pen.restore();
}
