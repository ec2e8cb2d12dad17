"""Settling direction, and merging the links that join the same nodes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from routerctl.arrays import Floats, Ints
from routerctl.topology.draft import Draft


@dataclass(frozen=True)
class Merged:
    """The links that stay, in the order in which their ends were first joined."""

    links: Ints
    """Which of the draft's links each one takes its numbers from."""
    sources: Ints
    targets: Ints
    directed: bool
    parallel_links: int
    why: str
    """How the direction was settled."""


def merge(draft: Draft, links: Ints, costs: Floats, directed: bool | None) -> Merged:
    """Merge the draft's `links`, none of which is a self-loop."""
    listed = len(links)
    links, sources, targets = draft.arcs(links, None if directed is False else draft.two_way)
    costs = costs[links]
    low, high = np.minimum(sources, targets), np.maximum(sources, targets)
    pairs = low.astype(np.int64) * len(draft.ids) + high
    arcs = _Groups(pairs * 2 + (sources > targets), costs)
    # Opposite arcs are next to each other in sorted order.
    twins = np.flatnonzero(arcs.keys[:-1] // 2 == arcs.keys[1:] // 2)
    unequal = int((costs[arcs.cheapest[twins]] != costs[arcs.cheapest[twins + 1]]).sum())
    symmetric = 0 < 2 * len(twins) == len(arcs.keys) and not unequal

    if directed is not None:
        why = "as asked"
    elif symmetric:
        directed, why = False, "every arc is listed both ways at equal weight"
    elif draft.directed is not None:
        directed, why = draft.directed, "as the source says"
    else:
        directed, why = False, "the source does not say"
        if unequal:
            draft.warn(
                f"links listed both ways at different weights: {unequal:,}; the cheaper stays, "
                "unless you give --directed"
            )

    as_arcs = directed and (symmetric or draft.directed is not False)
    groups = arcs if as_arcs or not len(twins) else _Groups(pairs, costs)
    order = np.argsort(groups.first)
    first, kept = groups.first[order], links[groups.cheapest[order]]
    # An arc that only mirrors another is the same link, not a parallel one.
    distinct = np.zeros(len(draft.sources), np.bool_)
    distinct[kept] = True
    parallel_links = listed - int(distinct.sum())
    if symmetric and not as_arcs:
        mirrored = int(np.minimum(arcs.sizes[0::2], arcs.sizes[1::2]).sum())
        parallel_links -= mirrored - (len(links) - listed)
    ends = np.stack([sources[first], targets[first]])
    if directed and not as_arcs:
        why = "as asked: each undirected link is two arcs"
        ends, kept = np.stack([ends, ends[::-1]], axis=2).reshape(2, -1), np.repeat(kept, 2)
    return Merged(kept, ends[0], ends[1], directed, parallel_links, why)


class _Groups:
    """The distinct keys in sorted order, with the first and the cheapest item of each."""

    def __init__(self, keys: Ints, costs: Floats) -> None:
        order = np.argsort(keys, kind="stable")
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        self.first = self.cheapest = order[starts]
        self.keys = keys[self.first]
        self.sizes = np.diff(starts, append=len(keys))
        if len(starts) < len(keys):
            costs = costs[order]
            best = np.flatnonzero(
                costs == np.repeat(np.minimum.reduceat(costs, starts), self.sizes)
            )
            self.cheapest = order[best[np.searchsorted(best, starts)]]
