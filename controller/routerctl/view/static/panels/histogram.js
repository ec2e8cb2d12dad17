// A histogram. Heights follow the square root, so that a long thin tail still shows.

import { svg } from "../dom.js";
import { counted } from "../format.js";

const [WIDTH, HEIGHT, TOP, AXIS, SIDE] = [380, 96, 14, 18, 16];
const MOST_TICKS = 6;
const LEAST_BINS = 10;

export function histogram({ start, width, counts }, { noun, colour, format }) {
  const bins = Math.max(counts.length, LEAST_BINS);
  const [step, floor, tallest] = [(WIDTH - 2 * SIDE) / bins, HEIGHT - AXIS, Math.max(...counts)];
  const edge = (bin) => format(start + bin * width);

  const bars = counts.map((count, bin) => {
    const height = count && Math.max((floor - TOP) * Math.sqrt(count / tallest), 2);
    const [x, y] = [SIDE + bin * step, floor - height];
    const title = svg(
      "title",
      {},
      `${edge(bin)} to under ${edge(bin + 1)}: ${counted(count, noun)}`,
    );
    const fits = count > 0 && (6 * String(count).length < step + 2 || count === tallest);
    return [
      svg("rect", { x: x + 0.5, y, width: step - 1, height, fill: colour }, title),
      fits && svg("text", { class: "count", x: x + step / 2, y: y - 3 }, count),
    ];
  });
  const every = [1, 2, 5].find((gap) => bins / gap <= MOST_TICKS) ?? 10;
  const ticks = Array.from({ length: Math.floor(bins / every) + 1 }, (_, i) => i * every).map(
    (bin) => [
      svg("path", { d: `M${SIDE + bin * step} ${floor}v4` }),
      svg("text", { x: SIDE + bin * step, y: HEIGHT - 2 }, edge(bin)),
    ],
  );
  const axis = svg("path", { d: `M${SIDE} ${floor}H${WIDTH - SIDE}` });
  return svg("svg", { class: "histogram", viewBox: `0 0 ${WIDTH} ${HEIGHT}` }, bars, axis, ticks);
}
