"""The counting behind two choices: the landmarks, and the trees that a label offers."""

from __future__ import annotations

import numpy as np

from routerctl.arrays import Ints, Mask
from routerctl.compiled import inlined, kernel
from routerctl.schemes.kernels.heap import push, remove_least, replace_least
from routerctl.schemes.kernels.search import FAR, Graph, Search, search


@kernel
def count_paths_through(
    graph: Graph, sources: Ints, sizes: Ints, found: Search, paths: Ints
) -> None:
    """Add, for each node, the paths through it in the tree of its component's source."""
    nodes, _ = search(graph, graph.out_weights, sources, graph.anywhere, FAR, len(paths), found)
    below = np.zeros(len(paths), np.int64)
    for i in range(len(nodes) - 1, len(sources) - 1, -1):
        node = nodes[i]
        paths[node] += below[node] * (sizes[node] - below[node] - 1)
        below[found.parent[node]] += below[node] + 1


@kernel
def extend_over_ties(starts: Ints, distances: Ints, lengths: Ints) -> None:
    """Lengthen the first part of each list by what is as near as its last member."""
    for owner in range(len(lengths)):
        end = starts[owner] + lengths[owner]
        while lengths[owner] and end < starts[owner + 1] and distances[end] == distances[end - 1]:
            end += 1
        lengths[owner] = end - starts[owner]


@kernel
def sizes_before(starts: Ints, members: Ints, distances: Ints, stops: Mask, strict: bool) -> Ints:
    """Count what precedes the first stop in each list. If strict, what ties with it does not."""
    sizes = np.empty(len(stops), np.int64)
    for owner in range(len(stops)):
        end = starts[owner]
        while end < starts[owner + 1] and not stops[members[end]]:
            end += 1
        if strict and end < starts[owner + 1]:
            while end > starts[owner] and distances[end - 1] == distances[end]:
                end -= 1
        sizes[owner] = end - starts[owner]
    return sizes


@kernel
def nearest_rows(starts: Ints, keys: Ints, ties: Ints, is_eligible: Mask) -> Ints:
    """Return each node's eligible row with the least key, then the least tie, then the first."""
    best = np.full(len(starts) - 1, -1, np.int64)
    for node in range(len(best)):
        for row in range(starts[node], starts[node + 1]):
            if is_eligible[row]:
                held = best[node]
                if held < 0 or (keys[row], ties[row]) < (keys[held], ties[held]):
                    best[node] = row
    return best


@inlined
def _saving(costs: Ints, to_roots: Ints, tree: int, from_root: int) -> int:
    # In 32 bits throughout, so that the loop uses wide vector instructions.
    saving = np.int32(0)
    for source in range(len(costs)):
        through = np.int32(to_roots[tree, source] + from_root)
        saving = np.int32(saving + max(np.int32(costs[source] - through), np.int32(0)))
    return saving  # type: ignore[return-value]


@kernel
def best_trees(to_roots: Ints, from_roots: Ints, own: Ints, most: int) -> Ints:
    """For each node, choose up to `most` trees that most lower the sources' costs. -1 pads.

    `to_roots[t, s]` and `from_roots[v, t]` are the distances from source s to root t and from
    there to node v. `own[v]` is the tree that v offers already.
    """
    trees, sources = to_roots.shape
    chosen = np.full((len(own), most), -1, np.int64)
    costs = np.empty(sources, np.int32)
    keys, queue = np.empty(trees, np.int64), np.empty(trees, np.int64)
    for node in range(len(own)):
        for source in range(sources):
            costs[source] = to_roots[own[node], source] + from_roots[node, own[node]]
        size = 0
        for tree in range(trees):
            saving = _saving(costs, to_roots, tree, from_roots[node, tree])
            if saving:
                push(keys, queue, 0, size, -saving, tree)
                size += 1
        # Savings only fall, so a stale one is an upper bound and seldom needs a second look.
        taken = 0
        while size and taken < most and keys[0]:
            tree = queue[0]
            saving = _saving(costs, to_roots, tree, from_roots[node, tree])
            if -saving != keys[0]:
                replace_least(keys, queue, 0, size, -saving, tree)
                continue
            remove_least(keys, queue, 0, size)
            size -= 1
            chosen[node, taken] = tree
            taken += 1
            for source in range(sources):
                through = np.int32(to_roots[tree, source] + from_roots[node, tree])
                costs[source] = min(costs[source], through)
    return chosen
