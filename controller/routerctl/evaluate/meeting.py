"""Distances in a large graph, by a search from both ends of each pair."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from heapq import heappop, heappush
from typing import Any

import numpy as np

from routerctl.arrays import Ints
from routerctl.compiled import kernel
from routerctl.machine import core_count
from routerctl.progress import Progress

_UNSEEN = 2**61
_PAIRS_AT_ONCE = 250


def distances_by_meeting(arcs: Any, sources: Ints, targets: Ints, progress: Progress) -> Ints:
    """Return each pair's distance in a CSR array of weights, or -1."""
    sides = (arcs, arcs.T.tocsr())
    graph = [
        np.array([getattr(s, part) for s in sides], np.int64)
        for part in ("indptr", "indices", "data")
    ]
    pairs = np.column_stack([sources, targets]).astype(np.int64)
    batches = np.array_split(pairs, len(pairs) // _PAIRS_AT_ONCE + 1)
    found: list[Ints] = []
    pool = ThreadPoolExecutor(core_count())
    try:
        for part in pool.map(lambda batch: _meet(graph[0], graph[1], graph[2], batch), batches):
            found.append(part)
            progress("Distances", len(found), len(batches))
    finally:
        pool.shutdown(cancel_futures=True)
    return np.concatenate(found)


@kernel
def _meet(starts: Ints, heads: Ints, weights: Ints, pairs: Ints) -> Ints:
    """Row 0 of each array is the graph, and row 1 its reverse."""
    lightest = weights.min() if weights.size else 0
    best_known = np.full((2, starts.shape[1]), _UNSEEN)
    found = np.empty(len(pairs), np.int64)
    for i, (source, target) in enumerate(pairs):
        best = 0 if source == target else _UNSEEN
        best_known[0, source] = best_known[1, target] = 0
        ahead, behind, touched = [(0, source)], [(0, target)], [source, target]
        imbalance = 0
        # A path that is still unknown has an arc between a waiting node of each side.
        while ahead and behind and ahead[0][0] + lightest + behind[0][0] < best:
            side = 1 if imbalance > 0 else 0
            waiting = behind if side else ahead
            here, node = heappop(waiting)
            if here > best_known[side, node]:
                continue
            imbalance += (1 + starts[side, node + 1] - starts[side, node]) * (-1 if side else 1)
            for arc in range(starts[side, node], starts[side, node + 1]):
                head, there = heads[side, arc], here + weights[side, arc]
                if there < best_known[side, head] and there < best:
                    best_known[side, head] = there
                    best = min(best, there + best_known[1 - side, head])
                    heappush(waiting, (there, head))
                    touched.append(head)
        for node in touched:
            best_known[0, node] = best_known[1, node] = _UNSEEN
        found[i] = best if best < _UNSEEN else -1
    return found
