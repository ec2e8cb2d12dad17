// What lies over the graph and keeps its size at any zoom: the route, faults, rings and names.

import { fill, svg } from "../dom.js";
import { number } from "../format.js";
import { namesOf, state } from "../state.js";
import { cross, nodeMark } from "../symbols.js";
import { Space, between } from "./labels.js";
import { routeMarks } from "./route.js";

const RING_PX = 5;
// With more nodes in view than this, only landmarks and what is selected are named.
const MOST_ALL_NAMED = 150;
const MOST_OTHER_LABELS = 40;

export function drawOverlay(element, graph, hovered) {
  const { scene, live } = state;
  const space = new Space(element.clientWidth, element.clientHeight);
  const isDrawn = (name) => scene.byName.has(name);
  const at = (name) => graph.place(scene.byName.get(name));
  const { journey, selected, wanted } = emphasis(isDrawn);

  const route = journey && routeMarks(journey, at, space);
  const raised = wanted.map((name) =>
    nodeMark(scene.byName.get(name).level, at(name), 2 * at(name).r),
  );
  const ringed = [...new Set([...selected, hovered])].filter(isDrawn);
  const rings = ringed
    .map(at)
    .map(({ x, y, r }) => svg("circle", { class: "ring", cx: x, cy: y, r: r + RING_PX }));

  const cuts = (live?.cuts ?? []).filter((ends) => ends.every(isDrawn));
  // A loss without any hop may have happened anywhere.
  const drops = journey?.reason && journey.legs.length ? journey.path.slice(-1) : [];
  const stops = [...(live?.dead ?? []), ...drops];
  const faults = [
    ...cuts.map(([a, b]) => between(at(a), at(b), 0.5)),
    ...stops.filter(isDrawn).map(at),
  ];
  for (const place of faults) space.take(place, 16);

  const labels = nameLabels(graph, space, { selected, wanted, hovered });
  const costs = scene.shows_costs && scene.links.map((link) => costLabel(link, graph, space));
  fill(
    element,
    route?.under,
    raised,
    rings,
    route?.over,
    faults.map((place) => cross(place)),
    labels,
    costs,
  );
}

/** Return what the open tab is about: the names to ring, and all those to bring forward. */
function emphasis(isDrawn) {
  const { tab, src, dst, node, figures, traffic } = state;
  const canShowJourney = tab === "route" && state.journey && namesOf(state.journey).every(isDrawn);
  const journey = canShowJourney ? state.journey : null;
  const selected = { route: [src, dst], node: [node?.name], figures: [] }[tab];
  const others = {
    route: journey && [...journey.legs.map((leg) => leg.path.at(-1)), ...namesOf(journey)],
    node: node?.label.map((offer) => offer.name),
    figures: !traffic && figures?.nodes.map((busy) => busy.name),
  }[tab];
  const wanted = [...new Set([...selected, ...(others || [])])];
  return { journey, selected: selected.filter(isDrawn), wanted: wanted.filter(isDrawn) };
}

function nameLabels(graph, space, { selected, wanted, hovered }) {
  const { nodes, byName } = state.scene;
  const inView = nodes.filter((node) => graph.isInView(node));
  const isSparse = inView.length <= MOST_ALL_NAMED;
  const others = inView
    .filter((node) => isSparse || node.level)
    .sort((a, b) => b.level - a.level || b.degree - a.degree)
    .slice(0, isSparse ? MOST_ALL_NAMED : MOST_OTHER_LABELS);
  const named = [...new Set([...wanted.map((name) => byName.get(name)), ...others])];
  for (const place of named.map((node) => graph.place(node))) space.take(place, 1.6 * place.r);

  const label = (node, kind) => {
    const place = graph.place(node);
    const r = place.r + (kind === "selected" ? RING_PX + 1 : 0);
    return space.label(node.name, { ...place, r }, kind);
  };
  const kindOf = ({ name }) => {
    if (selected.includes(name)) return "selected";
    return wanted.includes(name) ? "wanted" : "other";
  };
  // The node under the pointer comes last, so that no other name jumps aside.
  const labels = new Map(named.map((node) => [node.name, label(node, kindOf(node))]));
  const lacksName = byName.has(hovered) && !labels.get(hovered);
  return [...labels.values(), lacksName && label(byName.get(hovered), "selected")];
}

function costLabel({ a, b, cost, back }, graph, space) {
  const text = [...new Set([cost, back ?? cost])].map(number).join(" / ");
  const middle = between(graph.place(a), graph.place(b), 0.5);
  return space.label(text, { ...middle, r: 9 }, "other", "cost");
}
