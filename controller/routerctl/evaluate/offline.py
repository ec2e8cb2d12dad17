"""Routing many pairs offline."""

from __future__ import annotations

import gc
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from routerctl.errors import InputError
from routerctl.evaluate.distances import distances, distances_both_ways
from routerctl.evaluate.network import OfflineNetwork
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

    for done, ((source, destination), told) in enumerate(zip(pairs, given, strict=True)):
        progress("Routes", done, len(pairs))
        walk = network.walk(source, destination, handshake=handshake, distance=told, traced=True)
        yield traced_route(plan, source, destination, walk.trace, end=walk.end, reason=walk.reason)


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
    for row in _without_collections(range(len(pairs))):
        progress("Routes", row, len(pairs))
        a, b = pairs[row].tolist()
        for way, ends in enumerate([(a, b), (b, a)]):
            told = int(shortest[row, way]) if plan.needs_distance else 0
            walk = network.walk(*ends, handshake=handshake, distance=told, traced=False)
            costs[row, way] = LOST if walk.reason or walk.end != ends[1] else walk.weight
            header_bytes[row, way] = walk.header_bytes
    verification = judge(Samples(pairs, costs, shortest), bound)
    return replace(verification, header_bytes=Spread.of(header_bytes.ravel()))


def _without_collections(rows: range) -> Iterator[int]:
    """Tables are millions of small objects with no cycle, which the collector scans in vain."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield from rows
    finally:
        if was_enabled:
            gc.enable()
