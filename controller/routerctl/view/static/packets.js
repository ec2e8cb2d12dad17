// The selected pair's packets, and the history of what became of them.

import { centreOn, forget, latest } from "./loading.js";
import { state, update } from "./state.js";

const MOST_JOURNEYS = 8;

export function packet() {
  const { src, dst, handshake, scene } = state;
  // A scheme without a handshake may have been installed since the box was ticked.
  return dst === null ? null : { src, dst, handshake: handshake && scene.has_handshake };
}

export function choosePair(changes) {
  forget("send");
  update({ ...changes, journeys: [], journey: null });
}

export async function send({ onlyIfNew = false } = {}) {
  const journey = packet() && (await latest("send", packet()));
  if (journey) await record(journey, { onlyIfNew });
}

export async function record(journey, { onlyIfNew }) {
  const fate = ({ path, reason, epoch, bypassed }) =>
    JSON.stringify([path, reason, epoch, bypassed]);
  const [last] = state.journeys;
  if (onlyIfNew && last && fate(last) === fate(journey)) return;
  const timed = { ...journey, time: Date.now() };
  update({ journeys: [timed, ...state.journeys].slice(0, MOST_JOURNEYS) });
  await showJourney(timed);
}

export async function showJourney(journey) {
  const isDrawn = state.journey && journey.nodes.every((name) => state.scene.byName.has(name));
  update({ journey });
  if (!isDrawn) await centreOn(journey.nodes);
}
