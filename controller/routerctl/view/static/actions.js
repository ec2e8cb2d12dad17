// What a person can do. Each action shows its own failure.

import { call } from "./api.js";
import { change } from "./live.js";
import { centreOn, forget, loadFigures, loadNode } from "./loading.js";
import * as packets from "./packets.js";
import { state, update } from "./state.js";

export const action =
  (work) =>
  async (...values) => {
    update({ error: null });
    try {
      await work(...values);
    } catch (error) {
      update({ error: error.message });
    }
  };

/** The first node is the source, the second the destination, and a third starts again. */
export const pick = action(async (name) => {
  const awaitsSecond = state.src !== null && state.dst === null && name !== state.src;
  if (awaitsSecond) return route(state.src, name);
  packets.choosePair({ src: name, dst: null });
  await centreOn([name]);
  if (state.dst === null) await inspect(name);
});

export const inspect = action(async (name) => {
  update({ tab: "node" });
  if (!state.scene.byName.has(name)) await centreOn([name]);
  await loadNode(name);
});

export const route = action(async (src, dst, handshake = state.handshake) => {
  packets.choosePair({ src, dst, handshake, tab: "route" });
  await packets.send();
});

export const clear = action(() => {
  forget("node");
  packets.choosePair({ src: null, dst: null, node: null });
  if (state.tab === "node") update({ tab: "route" });
});

export const openTab = action(async (tab) => {
  update({ tab });
  if (tab === "figures" && !state.figures) await loadFigures();
  if (tab === "route" && state.journey) await packets.showJourney(state.journey);
});

export const countTraffic = action(async (isWanted) => {
  update({ traffic: isWanted ? await call("traffic") : null });
});

export const sendAgain = action(() => packets.send());
export const showJourney = action(packets.showJourney);

export const cut = action((a, b) => change("cut", [a, b], `Cutting ${a} – ${b}…`));
export const restore = action((a, b) => change("restore", [a, b], `Restoring ${a} – ${b}…`));
export const kill = action((name) => change("kill", [name], `Killing ${name}…`));
export const start = action((name) => change("start", [name], `Starting ${name}…`));
