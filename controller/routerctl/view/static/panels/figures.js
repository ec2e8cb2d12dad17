// The distributions of stretch, table size and load, and the worst of each.

import * as actions from "../actions.js";
import { byId, el, fill, whenChanged } from "../dom.js";
import { counted, number, percent, rounded, stretch } from "../format.js";
import { histogram } from "./histogram.js";
import { button, checkbox, nameOf, nodeLink, note, table } from "./parts.js";

const MOST_LISTED = 5;

export const renderFigures = whenChanged((scene, figures, traffic) => {
  if (!figures) return fill(byId("figures"), note("Routing a sample of pairs…"));
  const { colours, steps } = scene.style;
  const stretches = { noun: "route", colour: steps.tree_down, format: rounded };
  const sizes = { noun: "node", colour: colours.muted, format: rounded };
  const loads = { noun: "link", colour: colours.load, format: traffic ? rounded : percent };
  const meaning = traffic ? "Packets that have crossed" : "The share of all routes that cross";
  fill(
    byId("figures"),
    note(
      `From ${counted(figures.routes, "route")}, walked through the routers' own code. `,
      "A bar's height is the square root of its count. ",
      figures.lost > 0 && el("b", { class: "lost" }, `${number(figures.lost)} were lost.`),
    ),
    chart("Stretch, one way", figures.stretch, stretches, stretch),
    worst(figures),
    chart("Table entries", figures.entries, sizes),
    chart("Link load", (traffic ?? figures).load, loads),
    note(`${meaning} each link.`),
    scene.kind !== "plan" && checkbox("Count real packets", Boolean(traffic), actions.countTraffic),
    !traffic && busiestNodes(figures),
    busiestLinks(traffic ?? figures, loads.format),
  );
});

function chart(title, spread, look, exact = look.format) {
  if (spread.mean === null) return [el("h3", {}, title), note("There is nothing to measure.")];
  const summary = `mean ${exact(spread.mean)}, largest ${exact(spread.max)}`;
  return [
    el("h3", {}, `${title} `, el("span", { class: "muted" }, summary)),
    histogram(spread, look),
  ];
}

function worst({ worst, shortest, routes }) {
  const pair = ({ src, dst, stretch: value }) =>
    button(
      [nameOf(src), " → ", nameOf(dst), ` (${rounded(value)})`],
      () => actions.route(src, dst, false),
      { class: "name" },
    );
  const pairs = worst.slice(0, 3).map((each, i) => [i ? ", " : " The worst: ", pair(each)]);
  return routes > 0 && note(`${percent(shortest / routes)} are shortest paths.`, pairs);
}

function busiestLinks({ links }, format) {
  const row = ({ ends: [a, b], load }) => [
    [nodeLink({ name: a }), " – ", nodeLink({ name: b })],
    format(load),
  ];
  return (
    links.length > 0 && table(["busiest links", "#load"], links.slice(0, MOST_LISTED).map(row))
  );
}

function busiestNodes({ nodes }) {
  const row = (node) => [nodeLink(node), percent(node.load)];
  return nodes.length > 0 && table(["busiest nodes", "#routes through it"], nodes.map(row));
}
