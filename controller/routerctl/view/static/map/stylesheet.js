// How Cytoscape draws. Its lengths grow with the zoom, so each is given in pixels and divided.

import { sizeOf } from "../symbols.js";

export const LOAD_GRADES = 8;

export function stylesheet({ style: { symbols, colours }, link_opacity }, nodePx, zoom) {
  const linkPx = Math.max(nodePx / 8, 0.9);
  const rule = (selector, style) => ({ selector, style });
  const line = (px, colour) => ({ width: px / zoom, "line-color": colour, "line-opacity": 1 });

  const levels = symbols.map(({ colour, corners }, level) => {
    const size = sizeOf(level, nodePx);
    const outline = corners.length && {
      shape: "polygon",
      "shape-polygon-points": corners.flat(),
      "border-width": Math.min(size / 14, 1) / zoom,
      "border-color": colours.ink,
    };
    return rule(`node[level >= ${level}]`, {
      width: size / zoom,
      height: size / zoom,
      "background-color": colour,
      "z-index": level,
      ...outline,
    });
  });
  const loads = Array.from({ length: LOAD_GRADES }, (_, grade) =>
    rule(`edge.load-${grade}`, {
      ...line(linkPx + grade * 1.1, colours.load),
      "line-opacity": 0.3 + (0.7 * grade) / (LOAD_GRADES - 1),
      "z-index": 1 + grade,
    }),
  );

  return [
    rule("core", { "active-bg-opacity": 0 }),
    rule("node, edge", { "overlay-opacity": 0 }),
    ...levels,
    rule("edge", {
      ...line(linkPx, colours.link),
      "line-opacity": Math.min(link_opacity * Math.max(zoom, 1) ** 0.5, 1),
      "curve-style": "haystack",
      "haystack-radius": 0,
    }),
    rule("edge.one-way", {
      "curve-style": "straight",
      "mid-target-arrow-shape": "triangle",
      "mid-target-arrow-color": colours.link,
      "arrow-scale": nodePx / 9 / zoom,
    }),
    rule("node.cluster[level = 0]", { "background-color": colours.member }),
    rule("edge.cluster", { ...line(2.2 * linkPx, colours.cluster), "z-index": 1 }),
    ...loads,
    rule("edge.unused", {
      ...line(1.2 * linkPx, colours.fault),
      "line-style": "dashed",
      "line-dash-pattern": [5 / zoom, 4 / zoom],
      "z-index": 1,
    }),
  ];
}
