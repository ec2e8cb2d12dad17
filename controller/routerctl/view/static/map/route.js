// A journey on the map: the shortest path as a highlighter's stroke, and the legs above it.

import { svg } from "../dom.js";
import { BADGE_PX, badge, stepColour } from "../symbols.js";
import { between } from "./labels.js";

const ROUTE_PX = 5;
const ARROW_PX = 15;
// How far along its hop a number may stand. It takes the first place that hides no node.
const BADGE_SHARES = [0.5, 0.38, 0.26];
// Ends the search on a hop of no length, which has no side to step to.
const MOST_ASIDE_PX = 5 * BADGE_PX;

/** Return what goes under the nodes and what goes over. `at` gives a name's place. */
export function routeMarks(journey, at, graph, space) {
  const taken = new Set(hopsOf(journey.path).map((hop) => JSON.stringify(hop)));
  const segment = ([a, b]) => {
    const isTwoWay = taken.has(JSON.stringify([b, a]));
    return shifted(at(a), at(b), isTwoWay ? ROUTE_PX : 0);
  };
  const legs = journey.legs.map(({ step, path }) => ({ step, hops: hopsOf(path).map(segment) }));
  for (const [from, to] of legs.flatMap((leg) => leg.hops)) space.takeLine(from, to, ROUTE_PX);

  const shortest = outline(hopsOf(journey.shortest).map((hop) => hop.map(at)));
  const badges = [];
  return {
    under: [svg("path", { class: "shortest", d: shortest }), legs.map(legMarks)],
    over: legs.map(({ step, hops }, i) => {
      const longest = hops.reduce((a, b) => (lengthOf(b) > lengthOf(a) ? b : a));
      const place = badgePlace(longest, badges, graph);
      badges.push(place);
      space.take(place, BADGE_PX);
      return badge(i + 1, step, place);
    }),
  };
}

export const hopsOf = (path) => path.slice(1).map((name, i) => [path[i], name]);

/** Stand on a hop, or beside a short one. Step further aside only for another badge. */
function badgePlace(hop, others, graph) {
  const isFree = (place) => others.every((other) => lengthOf([place, other]) >= BADGE_PX);
  for (let aside = lengthOf(hop) < 4 * BADGE_PX ? BADGE_PX : 0; ; aside += BADGE_PX / 2) {
    const places = BADGE_SHARES.map((share) => between(...shifted(...hop, aside), share));
    const free = aside < MOST_ASIDE_PX ? places.filter(isFree) : places;
    if (free.length) return free.find((place) => !graph.nodeNear(place)) ?? free[0];
  }
}

function legMarks({ step, hops }) {
  const [d, colour] = [outline(hops), stepColour(step)];
  const roomy = hops.filter((hop) => lengthOf(hop) > hop[0].r + hop[1].r + 1.6 * ARROW_PX);
  return [
    svg("path", { class: "casing", d, "stroke-width": ROUTE_PX + 2 }),
    svg("path", { class: `leg ${step}`, d, stroke: colour, "stroke-width": ROUTE_PX }),
    roomy.map((hop) => svg("polygon", { points: arrowhead(hop), fill: colour })),
  ];
}

function arrowhead([from, to]) {
  const length = lengthOf([from, to]);
  const tip = Math.min(0.82, 1 - to.r / length);
  const [point, base] = [between(from, to, tip), between(from, to, tip - ARROW_PX / length)];
  const wings = [1, -1].map((side) => shifted(base, point, (side * ARROW_PX) / 2)[0]);
  return [point, ...wings].map(({ x, y }) => `${x},${y}`).join(" ");
}

/** Move a segment to its own right. */
function shifted(from, to, px) {
  const share = px / (lengthOf([from, to]) || 1);
  const [dx, dy] = [share * (from.y - to.y), share * (to.x - from.x)];
  return [from, to].map((end) => ({ ...end, x: end.x + dx, y: end.y + dy }));
}

const lengthOf = ([from, to]) => Math.hypot(to.x - from.x, to.y - from.y);

const outline = (hops) => hops.map(([a, b]) => `M${a.x} ${a.y}L${b.x} ${b.y}`).join("");
