// The marks that the map, the legend and the panels share. Their looks come from style.py.

import { svg } from "./dom.js";
import { state } from "./state.js";

export const BADGE_PX = 20;

export function symbolOf(level) {
  const { symbols } = state.scene.style;
  return symbols[Math.min(level, symbols.length - 1)];
}

/** The diameter of a node of this level, where an ordinary one has `size`. */
export const sizeOf = (level, size) =>
  Math.max(size * symbolOf(level).size, symbolOf(level).least_px);

export const stepColour = (step) => state.scene.style.steps[step] ?? state.scene.style.colours.ink;

export function nodeMark(level, { x, y }, size) {
  const { colour: fill, corners } = symbolOf(level);
  const r = size / 2;
  if (!corners.length) return svg("circle", { class: "plain", cx: x, cy: y, r, fill });
  const points = corners.map(([dx, dy]) => `${x + r * dx},${y + r * dy}`).join(" ");
  return svg("polygon", { class: "landmark", points, fill });
}

export function badge(count, step, { x, y }) {
  return svg(
    "g",
    { class: "badge" },
    svg("circle", { cx: x, cy: y, r: BADGE_PX / 2, fill: stepColour(step) }),
    svg("text", { x, y }, count),
  );
}

export function cross({ x, y }, r) {
  const d = `M${x - r} ${y - r}l${2 * r} ${2 * r}m0 ${-2 * r}l${-2 * r} ${2 * r}`;
  return svg("g", { class: "cross" }, svg("path", { d }), svg("path", { d }));
}

const ORIGIN = { x: 0, y: 0 };
const icon = (mark) =>
  svg("svg", { class: "icon", viewBox: "-11 -11 22 22", "aria-hidden": true }, mark);

export const nodeIcon = (level) => icon(nodeMark(level, ORIGIN, level ? 17 : 10));
export const badgeIcon = (count, step) => icon(badge(count, step, ORIGIN));
export const crossIcon = () => icon(cross(ORIGIN, 5));
export const lineIcon = (look, stroke) =>
  icon(svg("path", { class: look, d: "M-10 0H10", stroke }));
