"""Each node's nearest landmarks of one level: the trees that it would be in."""

from __future__ import annotations

import numpy as np

from routerctl.arrays import Ints, Mask
from routerctl.compiled import kernel
from routerctl.schemes.kernels.balls import BallSpace, find_ball
from routerctl.schemes.kernels.heap import push, remove_least, replace_least
from routerctl.schemes.kernels.search import FAR, Graph, Search, search, search_both_ways
from routerctl.schemes.kernels.trees import Output, with_room

NEAR_COLUMNS = ("node", "root", "distance")
BALL_COLUMNS = (*NEAR_COLUMNS, "into")


@kernel
def add_nearest_members(
    graph: Graph,
    centres: Ints,
    radii: Ints,
    is_member: Mask,
    width: int,
    guess: int,
    found: Search,
    output: Output,
) -> Output:
    """Add the `width` nearest members to each centre, in order, as far as its radius."""
    output = with_room(output, len(centres) * width * len(NEAR_COLUMNS), 0)
    cells, cell = output.cells, output.used[0]
    for i in range(len(centres)):
        centre, radius, most = centres[i : i + 1], radii[centres[i]], guess
        first, full = cell, cell + width * len(NEAR_COLUMNS)
        frontier = 0
        while cell < full and frontier < FAR:
            nodes, frontier = search(
                graph, graph.out_weights, centre, graph.anywhere, radius, most, found
            )
            cell, most = first, 2 * most
            for node in nodes:
                if is_member[node] and cell < full:
                    cells[cell], cells[cell + 1] = centres[i], node
                    cells[cell + 2] = found.distance[node]
                    cell += len(NEAR_COLUMNS)
    output.used[0] = cell
    return output


@kernel
def _trimmed(ball: Ints, width: int, space: BallSpace) -> Ints:
    """Drop nodes that cannot be among a ball's first `width`. Ties can make a ball huge."""
    if len(ball) <= width:
        return ball
    out_of, into = space.outward.distance, space.inward.distance
    keys, places = space.outward.keys, space.outward.queue
    for place, node in enumerate(ball):
        if place < width:
            push(keys, places, 0, place, -out_of[node] - into[node], place)
        elif out_of[node] + into[node] < -keys[0]:
            replace_least(keys, places, 0, width, -out_of[node] - into[node], place)
    radius, farthest_in, count = -keys[0], into[ball[places[:width].max()]], 0
    for node in ball:
        if (out_of[node] + into[node], into[node]) <= (radius, farthest_in):
            ball[count] = node
            count += 1
    return ball[:count]


@kernel
def add_ball_nodes(
    graph: Graph, centres: Ints, reach: Ints, width: int, space: BallSpace, output: Output
) -> Output:
    """Add each centre's ball, or at least its first `width` nodes, in no order."""
    out_of, into = space.outward.distance, space.inward.distance
    for i in range(len(centres)):
        ball, _ = find_ball(graph, centres[i : i + 1], reach, width, width, space)
        ball = _trimmed(ball, width, space)
        output = with_room(output, len(ball) * len(BALL_COLUMNS), 0)
        cells, cell = output.cells, output.used[0]
        for node in ball:
            cells[cell], cells[cell + 1] = centres[i], node
            cells[cell + 2], cells[cell + 3] = out_of[node] + into[node], into[node]
            cell += len(BALL_COLUMNS)
        output.used[0] = cell
    return output


@kernel
def nearest_roots(
    graph: Graph, roots: Ints, limits: Ints, width: int, outward: Search, inward: Search
) -> Output:
    """List the `width` nearest roots to each node, in order, below its limit.

    A full list lowers the node's limit, in place. That prunes the later searches of an
    undirected graph, so that roots in random order cost only a logarithm more than the lists.
    """
    count = len(limits)
    # For each node, a heap with its farthest root on top.
    keys, items = np.empty(count * width, np.int64), np.empty(count * width, np.int32)
    sizes = np.zeros(count, np.int64)
    pruning = graph.anywhere if graph.directed else limits
    radius, total = FAR, 0
    for i in range(len(roots)):
        if graph.directed:
            radius = limits.max()
        _, nodes = search_both_ways(graph, roots[i : i + 1], pruning, radius, outward, inward)
        for node in nodes:
            distance = inward.distance[node] + (outward.distance[node] if graph.directed else 0)
            if distance >= limits[node]:
                continue
            if sizes[node] < width:
                push(keys, items, node * width, sizes[node], -distance, roots[i])
                sizes[node] += 1
                total += 1
            else:
                replace_least(keys, items, node * width, width, -distance, roots[i])
            if sizes[node] == width:
                limits[node] = -keys[node * width]

    cells = np.empty(total * len(NEAR_COLUMNS), np.int64)
    row = 0
    for node in range(count):
        for size in range(sizes[node], 0, -1):
            cell = (row + size - 1) * len(NEAR_COLUMNS)
            cells[cell], cells[cell + 1] = node, items[node * width]
            cells[cell + 2] = -keys[node * width]
            remove_least(keys, items, node * width, size)
        row += sizes[node]
    used = np.zeros(2, np.int64)
    used[0] = len(cells)
    return Output(cells, np.empty(0, np.int32), used)


@kernel
def cluster_sizes(graph: Graph, roots: Ints, limits: Ints, most: int, found: Search) -> Ints:
    """Count each root's cluster, up to `most`."""
    sizes = np.empty(len(roots), np.int64)
    for i in range(len(roots)):
        sizes[i] = len(
            search(graph, graph.out_weights, roots[i : i + 1], limits, FAR, most, found)[0]
        )
    return sizes
