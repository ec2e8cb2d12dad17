// The selected pair's packets, and the history of what became of them.

import { centreOn, forget, latest } from "./loading.js";
import { namesOf, state, update } from "./state.js";

const MOST_JOURNEYS = 8;

export const packet = () =>
  state.dst === null ? null : { src: state.src, dst: state.dst, handshake: state.handshake };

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
  const names = namesOf(journey);
  const isDrawn = state.journey && names.every((name) => state.scene.byName.has(name));
  update({ journey });
  if (!isDrawn) await centreOn(names);
}
