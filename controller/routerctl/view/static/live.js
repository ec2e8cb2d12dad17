// Following a running network, and breaking a lab.

import { call } from "./api.js";
import { forget, loadFigures, loadNode, loadScene } from "./loading.js";
import { packet, record, send } from "./packets.js";
import { refresh, shownNames, state, update } from "./state.js";

const PAUSE_MS = 500;
// A bypass stays on the screen for this long, however soon the new epoch comes.
const DWELL_MS = 3000;

let quietUntil = 0;

export function follow() {
  repeat(async () => {
    try {
      await look();
      refresh("outage", null);
    } catch (error) {
      refresh("outage", error.message);
    }
  });
  repeat(async () => {
    const isQuiet = state.busy || state.outage || performance.now() < quietUntil;
    const isStale = state.journeys[0]?.epoch && state.journeys[0].epoch < state.live?.epoch;
    if (isQuiet || !state.journeys.length || !(state.keepsSending || isStale)) return;
    await send({ onlyIfNew: true }).catch((error) => refresh("error", error.message));
  });
}

/** The server sends the pair's packet itself, while it keeps the controller waiting. */
export async function change(action, names, doing) {
  if (state.busy) return;
  forget("send");
  update({ busy: doing });
  try {
    const sent = packet();
    const { journey } = await call("change", { action, names, packet: sent });
    if (journey && JSON.stringify(sent) === JSON.stringify(packet())) {
      if (journey.bypassed || journey.reason) quietUntil = performance.now() + DWELL_MS;
      await record(journey, { onlyIfNew: true });
    }
  } finally {
    update({ busy: null });
  }
}

async function look() {
  refresh("live", await call("state", { shown: shownNames() }));
  if (state.live.plan !== state.scene.plan) {
    await loadScene();
    update({ figures: null });
    if (state.tab === "figures") await loadFigures();
    if (state.node) await loadNode(state.node.name).catch(() => update({ node: null }));
  }
  if (state.tab === "node" && state.node) {
    const { name } = state.node;
    const answer = await call("counters", { name });
    if (name === state.node?.name) refresh("counters", answer);
  }
  if (state.tab === "figures" && state.traffic) {
    const traffic = await call("traffic");
    if (state.traffic) refresh("traffic", traffic);
  }
}

async function repeat(work) {
  for (;;) {
    if (!document.hidden) await work();
    await new Promise((resume) => setTimeout(resume, PAUSE_MS));
  }
}
