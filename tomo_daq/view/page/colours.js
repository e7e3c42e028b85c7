// Colours for a dark page. Zero is nearly black, positive values are warm and negative ones cold.

export const [TEXT, QUIET, LINE, BACK] = ["text", "quiet", "line", "back"].map((name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`),
);
const SERIES = ["#4cb4ff", "#ff9d45", "#45dc94", "#f078c8", "#a794ff", "#e3d44f", "#4fe0e0", "#ff7070", TEXT];

export const colourOf = (index) => SERIES.at(index);

const COLD = ["#0b0e15", "#17479a", "#2488ec", "#6cc8ff", "#e0f6ff"];
const WARM = ["#0b0e15", "#8a2a22", "#e8652a", "#ffb14d", "#fff2cc"];
const SHADES = 511;
const DIVERGING = shades([...COLD.slice(1).reverse(), ...WARM]);
const RISING = shades(["#0b0e15", "#123c4c", "#157a78", "#3cc39a", "#dcffd9"]);

function shades(stops) {
  const channel = (stop, index) => parseInt(stops[stop].slice(1 + 2 * index, 3 + 2 * index), 16);
  const table = new Uint8ClampedArray(4 * SHADES).fill(255);
  for (let shade = 0; shade < SHADES; shade++) {
    const position = (shade / (SHADES - 1)) * (stops.length - 1);
    const stop = Math.min(Math.floor(position), stops.length - 2);
    for (let index = 0; index < 3; index++) {
      const [from, to] = [channel(stop, index), channel(stop + 1, index)];
      table[4 * shade + index] = from + (position - stop) * (to - from);
    }
  }
  return new Uint32Array(table.buffer);
}

const scratch = document.createElement("canvas");

// A canvas with a pixel for each value, the first row at the bottom. The next call reuses it.
export function bitmap(values, [rows, columns], scale) {
  const table = scale.start < 0 ? DIVERGING : RISING;
  const image = new ImageData(columns, rows);
  const pixels = new Uint32Array(image.data.buffer);
  const gain = (SHADES - 1) / (scale.end - scale.start);
  for (let row = 0; row < rows; row++) {
    for (let column = 0; column < columns; column++) {
      const shade = Math.round((values[row * columns + column] - scale.start) * gain);
      pixels[(rows - 1 - row) * columns + column] = table[Math.min(Math.max(shade, 0), SHADES - 1)];
    }
  }
  Object.assign(scratch, { width: columns, height: rows });
  scratch.getContext("2d").putImageData(image, 0, 0);
  return scratch;
}
