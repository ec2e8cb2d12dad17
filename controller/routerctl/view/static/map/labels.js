// Choosing which names fit on the map, and on which side of their nodes, as labels.py does.

import { printable, svg } from "../dom.js";
import { state } from "../state.js";

// Right, left, above, below, and then the corners.
const SIDES = [
  [1, 0],
  [-1, 0],
  [0, -1],
  [0, 1],
  [1, -1],
  [-1, -1],
  [1, 1],
  [-1, 1],
];
const GAP_PX = 2;
const FONT_PX = { selected: 16, wanted: 13, other: 12 };

const ruler = document.createElement("canvas").getContext("2d");

/** What is taken of the screen, as boxes with their centres and sizes. */
export class Space {
  #boxes = [];

  constructor(width, height) {
    Object.assign(this, { width, height });
  }

  take({ x, y }, width, height = width) {
    if (this.#holds({ x, y, width: 0, height: 0 })) this.#boxes.push({ x, y, width, height });
  }

  takeLine(from, to, width) {
    const steps = Math.min(Math.ceil(Math.hypot(to.x - from.x, to.y - from.y) / width / 2), 500);
    for (let step = 0; step <= steps; step++) this.take(between(from, to, step / steps), width);
  }

  /** Return a label beside a place, or null. One that is selected covers the least it can. */
  label(text, place, kind, className = kind) {
    const shown = shortened(text);
    ruler.font = `${kind === "other" ? "" : "bold"} ${FONT_PX[kind]}px system-ui, sans-serif`;
    const [width, height] = [ruler.measureText(printable(shown)).width + 4, FONT_PX[kind] + 3];
    let best = null;
    for (const [dx, dy] of SIDES) {
      const reach = (place.r + GAP_PX) / Math.hypot(dx, dy);
      const [x, y] = [place.x + dx * (reach + width / 2), place.y + dy * (reach + height / 2)];
      const box = { x, y, width, height };
      if (!this.#holds(box)) continue;
      const covered = this.#boxes.filter((other) => overlap(box, other)).length;
      if (!best || covered < best.covered) best = { ...box, covered };
      if (!covered) break;
    }
    if (!best || (best.covered && kind !== "selected")) return null;
    this.#boxes.push(best);
    const look = { class: `label ${className}`, "font-size": FONT_PX[kind] };
    return svg("text", { ...look, x: best.x, y: best.y }, shown);
  }

  #holds({ x, y, width, height }) {
    const fits = (centre, size, room) => centre >= size / 2 && centre <= room - size / 2;
    return fits(x, width, this.width) && fits(y, height, this.height);
  }
}

export const between = (from, to, share) => ({
  x: from.x + share * (to.x - from.x),
  y: from.y + share * (to.y - from.y),
});

function overlap(a, b) {
  return (
    2 * Math.abs(a.x - b.x) < a.width + b.width && 2 * Math.abs(a.y - b.y) < a.height + b.height
  );
}

function shortened(name) {
  const [letters, most] = [[...name], state.scene.style.most_letters];
  return letters.length <= most ? name : `${letters.slice(0, most - 1).join("")}…`;
}
