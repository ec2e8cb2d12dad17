// The selected pair: its route leg by leg, the shortest path, and the routes that it took before.

import * as actions from "../actions.js";
import { byId, el, fill, whenChanged } from "../dom.js";
import { clock, counted, number, rounded, stretch } from "../format.js";
import { hopsOf } from "../map/route.js";
import { state, update } from "../state.js";
import { badgeIcon, lineIcon } from "../symbols.js";
import {
  button,
  checkbox,
  linkButton,
  nameOf,
  nodeButton,
  nodeLink,
  note,
  table,
  tiles,
} from "./parts.js";

const LOSSES = {
  timeout: "no answer came in time",
  lookup_timeout: "nobody answered the look-up of its name",
  router_down: "the source's router does not answer",
  link_down: "a link is down, and no bypass leads around it",
  other_component: "in this plan, no way joins the two",
};

const CHAIN_ENDS = 3;

let showsHops = false;

export const renderRoute = whenChanged((scene, src, dst, journeys, journey, _faults) => {
  if (dst === null) return fill(byId("route"), introduction(scene));
  fill(
    byId("route"),
    el("h2", {}, nameOf(src), " → ", nameOf(dst)),
    controls(scene, src, dst),
    journey ? [outcome(journey), legs(journey)] : note("The packet is under way…"),
    journeys.length > 1 && history(journeys, journey),
    journey && scene.kind === "lab" && hops(journey),
  );
});

function introduction({ kind }) {
  const packet =
    kind === "plan" ? "walk a packet through the routers' own code" : "send a real packet";
  return [
    el("h2", {}, "Follow a packet"),
    el(
      "ol",
      {},
      el("li", {}, "Click a node, or find it by name, to see its table, label and cluster."),
      el("li", {}, `Click a second one to ${packet}.`),
      kind === "lab" &&
        el(
          "li",
          {},
          "Click a link on the route and cut it, to see the bypass and then the new epoch.",
        ),
    ),
    note("Drag to move, scroll to zoom, and press Esc to start again."),
  ];
}

function controls({ kind, has_handshake }, src, dst) {
  return el(
    "div",
    { class: "controls" },
    button("Reverse", () => actions.route(dst, src)),
    kind !== "plan" && button("Send", actions.sendAgain),
    kind !== "plan" &&
      checkbox("Keep sending", state.keepsSending, (keepsSending) => update({ keepsSending })),
    has_handshake && checkbox("Handshake", state.handshake, (on) => actions.route(src, dst, on)),
  );
}

function outcome(journey) {
  const { reason, epoch, rtt_ms, bound } = journey;
  if (reason) {
    const place = journey.legs.length > 0 && [" at ", nameOf(journey.path.at(-1))];
    const why = LOSSES[reason] ? `${LOSSES[reason]} (${reason})` : reason;
    return el("p", { class: "notice lost" }, el("b", {}, "Lost", place), `: ${why}.`);
  }
  const promises = [
    bound.one_way && `${rounded(bound.one_way)} one way`,
    bound.roundtrip && `${rounded(bound.roundtrip)} there and back`,
  ].filter(Boolean);
  return [
    tiles(
      [journey.stretch ? stretch(journey.stretch) : "–", "stretch"],
      [rounded(journey.cost), "this route"],
      [rounded(journey.shortest_cost), "the shortest"],
    ),
    journey.bypassed
      ? el(
          "p",
          { class: "notice" },
          el("b", {}, "Bypass"),
          `: still in epoch ${epoch}, the routers went around the fault by themselves. No bound applies.`,
        )
      : note(
          epoch && `Epoch ${epoch}, answered in ${rounded(rtt_ms)} ms. `,
          promises.length > 0 && `Stretch is at most ${promises.join(", and ")}.`,
        ),
  ];
}

function legs({ legs, shortest, shortest_cost, stretch }) {
  const row = (className, icon, title, cost, way) => {
    const parts = [el("b", {}, title), el("span", { class: "number" }, number(cost))];
    return el("li", { class: className }, icon, parts, way);
  };
  const stroke = lineIcon("key wide", state.scene.style.colours.shortest);
  const best = stretch === 1 ? el("p", {}, "This route is one.") : chain(shortest);
  return el(
    "ul",
    { class: "legs" },
    legs.map((leg, i) =>
      row("leg", badgeIcon(i + 1, leg.step), leg.why, leg.cost, chain(leg.path)),
    ),
    shortest.length > 1 && row("best", stroke, "a shortest path", shortest_cost, best),
  );
}

/** The middle of a long path opens on a click. */
function chain(path) {
  const line = el("p", {});
  const show = (parts) =>
    fill(
      line,
      parts.map((part, i) => [i > 0 && " → ", part]),
    );
  const links = path.map((name) => nodeLink({ name }));
  const hidden = links.length - 2 * CHAIN_ENDS;
  if (hidden < CHAIN_ENDS) return show(links);
  const more = button(`(${hidden} more)`, () => show(links), { class: "name" });
  return show([...links.slice(0, CHAIN_ENDS), more, ...links.slice(-CHAIN_ENDS)]);
}

function history(journeys, shown) {
  const entry = (journey) => {
    const fate = journey.reason ? "lost" : journey.bypassed ? "bypass" : "planned";
    const parts = [
      el("time", {}, clock(journey.time)),
      el("span", {}, `epoch ${journey.epoch ?? "–"}`),
      el("b", { class: fate }, fate),
      el("span", { class: "number" }, journey.reason ?? `cost ${rounded(journey.cost)}`),
    ];
    return button(parts, () => actions.showJourney(journey), {
      "aria-pressed": String(journey === shown),
    });
  };
  return [el("h3", {}, "Routes so far"), el("div", { class: "history" }, journeys.map(entry))];
}

function hops({ path }) {
  const rows = hopsOf(path).map(([a, b]) => [
    [nameOf(a), " → ", nameOf(b)],
    linkButton(a, b),
    nodeButton(b),
  ]);
  const ontoggle = ({ target }) => (showsHops = target.open);
  return (
    rows.length > 0 &&
    el(
      "details",
      { open: showsHops, ontoggle },
      el(
        "summary",
        {},
        "Break the route ",
        el("span", { class: "muted" }, counted(rows.length, "hop")),
      ),
      table(["hop", "#its link", "#its far end"], rows),
    )
  );
}
