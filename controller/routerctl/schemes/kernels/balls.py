"""Roundtrip balls of a directed graph, found without searching all of it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from routerctl.arrays import Ints, Mask
from routerctl.compiled import inlined, kernel
from routerctl.schemes.kernels.search import (
    FAR,
    NO_LINK,
    Graph,
    Search,
    distances_from,
    search,
    search_both_ways,
)


class BallSpace(NamedTuple):
    outward: Search
    inward: Search
    limits: Ints
    """0 between calls."""
    nodes: Ints

    @classmethod
    def over(cls, graph: Graph) -> BallSpace:
        count = len(graph.rank)
        limits, nodes = np.zeros(count, np.int64), np.empty(2 * count, np.int32)
        return cls(Search.over(graph), Search.over(graph), limits, nodes)


def reach_of(graph: Graph, is_landmark: Mask) -> Ints:
    """Return, for each node, a roundtrip within which it has a landmark. 0 marks the landmarks.

    It is the best that links with both directions give, so it is FAR for some.
    """
    there_and_back = np.minimum(graph.out_weights + graph.in_weights, NO_LINK)
    return distances_from(graph, there_and_back, np.flatnonzero(is_landmark))


@inlined
def _precedes(a: int, b: int, out_of: Ints, into: Ints) -> bool:
    """The order around a centre: by roundtrip, then by distance into the centre, then by id."""
    if out_of[a] + into[a] != out_of[b] + into[b]:
        return bool(out_of[a] + into[a] < out_of[b] + into[b])
    return bool(into[a] < into[b] or (into[a] == into[b] and a < b))


@kernel
def _search_around(
    graph: Graph, centre: Ints, reach: int, most: int, space: BallSpace
) -> tuple[Ints, int]:
    """Return some nodes, and a radius below which their roundtrips are complete and exact.

    A node with a roundtrip below 2r is nearer than r in one direction, and so is every node
    on its shortest cycle. So a search inside the union of two half searches finds them all.
    """
    outward, inward, limits, union = space
    anywhere, half = graph.anywhere, reach // 2 + 1
    out_of, out_half = search(graph, graph.out_weights, centre, anywhere, half, most, outward)
    into, in_half = search(graph, graph.in_weights, centre, anywhere, half, most, inward)
    radius = min(2 * min(out_half, in_half), reach + 1)
    count = 0
    for nodes in (out_of, into):
        for node in nodes:
            union[count], limits[node] = node, FAR
            count += 1
    # The other way of a roundtrip takes at least one link.
    _, into = search_both_ways(graph, centre, limits, radius - graph.lightest, outward, inward)
    for i in range(count):
        limits[union[i]] = 0
    return into, radius


@kernel
def find_ball(
    graph: Graph, centre: Ints, reach: Ints, enough: int, guess: int, space: BallSpace
) -> tuple[Ints, int]:
    """Return the nodes that precede the first landmark, nearest into the centre first, and it.

    Stops early, with a landmark of -1, once it knows that `enough` nodes precede every other.
    """
    out_of, into, ball = space.outward.distance, space.inward.distance, space.nodes
    most = guess
    while True:
        nodes, radius = _search_around(graph, centre, reach[centre[0]], most, space)
        pivot = -1
        for node in nodes:
            is_candidate = reach[node] == 0 and out_of[node] + into[node] < radius
            if is_candidate and (pivot < 0 or _precedes(node, pivot, out_of, into)):
                pivot = node
        count = 0
        for node in nodes:
            is_exact = out_of[node] + into[node] < radius
            if is_exact and (pivot < 0 or _precedes(node, pivot, out_of, into)):
                ball[count] = node
                count += 1
        if pivot >= 0 or count >= enough or radius > reach[centre[0]]:
            return ball[:count], pivot
        most *= 2


@kernel
def strict_ball(pivot: int, space: BallSpace) -> Ints:
    """Return the nodes with a shorter roundtrip than the pivot's, nearest out first."""
    outward, inward = space.outward, space.inward
    radius = outward.distance[pivot] + inward.distance[pivot]
    strict = np.empty(outward.reached[0], np.int32)
    count = 0
    for node in outward.order[: len(strict)]:
        if outward.distance[node] + inward.distance[node] < radius:
            strict[count] = node
            count += 1
    return strict[:count]
