"""Routing many pairs offline."""

from __future__ import annotations

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Literal

import numpy as np

from routerctl.errors import InputError
from routerctl.evaluate.distances import distances, distances_both_ways
from routerctl.evaluate.network import OfflineNetwork, Trip, Walk
from routerctl.evaluate.pairs import sample_pairs
from routerctl.evaluate.routes import Route, traced_route
from routerctl.evaluate.stretch import LOST, Samples, Spread, Verification, judge
from routerctl.progress import Progress, quiet


def route_all(
    network: OfflineNetwork,
    pairs: Sequence[tuple[int, int]],
    *,
    handshake: bool = False,
    distance: float | None = None,
    progress: Progress = quiet,
) -> Iterator[Route]:
    plan, topology = network.plan, network.plan.topology
    plan.promise(handshake=handshake)
    given = [0] * len(pairs)
    if distance is not None:
        if not plan.needs_distance:
            raise InputError(f"the scheme {plan.scheme!r} takes no distance; `known-distance` does")
        if not 0 <= distance < float("inf"):
            raise InputError(f"a distance must be finite and not negative, and is {distance}")
        given = [round(min(distance / topology.cost(1), 2**63))] * len(pairs)
    elif plan.needs_distance and pairs:
        sources, targets = np.array(pairs).T
        given = distances(topology, sources, targets, progress).clip(0).tolist()

    trips = (Trip(*pair, told) for pair, told in zip(pairs, given, strict=True))
    early: dict[int, Walk] = {}
    turn = 0
    for done, (place, walk) in enumerate(network.walk_all(trips, handshake=handshake, traced=True)):
        progress("Routes", done, len(pairs))
        early[place] = walk
        while due := early.pop(turn, None):
            yield traced_route(plan, *pairs[turn], due.trace, end=due.end, reason=due.reason)
            turn += 1


def verify(
    network: OfflineNetwork,
    count: int | Literal["all"],
    *,
    seed: int,
    handshake: bool,
    progress: Progress,
) -> Verification:
    plan = network.plan
    bound = plan.promise(handshake=handshake)
    pairs = sample_pairs(plan.topology, count, seed)
    shortest = distances_both_ways(plan.topology, pairs, progress)
    costs, header_bytes = np.empty_like(shortest), np.empty_like(shortest)
    trips = (
        Trip(*ends, int(distance) if plan.needs_distance else 0)
        for (a, b), both in zip(map(np.ndarray.tolist, pairs), shortest, strict=True)
        for ends, distance in zip([(a, b), (b, a)], both, strict=True)
    )
    walks = network.walk_all(trips, handshake=handshake, traced=False)
    with _without_collections():
        for done, (place, walk) in enumerate(walks):
            progress("Routes", done // 2, len(pairs))
            row, way = divmod(place, 2)
            is_lost = walk.reason or walk.end != pairs[row, 1 - way]
            costs[row, way] = LOST if is_lost else walk.weight
            header_bytes[row, way] = walk.header_bytes
    verification = judge(Samples(pairs, costs, shortest), bound)
    return replace(verification, header_bytes=Spread.of(header_bytes.ravel()))


@contextmanager
def _without_collections() -> Iterator[None]:
    """Tables are millions of small objects with no cycle, which the collector scans in vain."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
