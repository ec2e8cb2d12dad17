"""Roundtrip balls of a directed graph, found without searching all of it for each.

Around a centre v, nodes are ordered by roundtrip, then by distance into v, and then by id. Every
node on a shortest path into v precedes that path's start. So given the distances out of v, a
search into v can list the nodes in order, and stop at once however many are tied with the last.

The distances out of v come in one of two ways, whichever has been cheaper of late:

- Where cycles are short, search out of v and into it until the two searches meet.
- Where they are long, that covers much of the graph. Then keep all distances from the last centre,
  if v has an arc to it, and correct only those for which v has a shorter way.
"""

from __future__ import annotations

from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from routerctl.arrays import Ints, Mask
from routerctl.compiled import helper, inlined, kernel, widened
from routerctl.schemes.kernels.heap import push, remove_least
from routerctl.schemes.kernels.search import FAR, Graph
from routerctl.schemes.kernels.trees import Output, with_room

BALL_COLUMNS = ("node", "root", "distance", "into")
_WIDTH = len(BALL_COLUMNS)
_FRONT, _END, _TOUCHED = range(3)
# A try at listing a ball costs about as much as scanning so many arcs, so no step is smaller.
_LEAST_STEP = 48


class Frontier(NamedTuple):
    """A Dijkstra search that can be resumed."""

    distance: Ints
    """Final for the nodes that have left the queue, and an upper bound for the others."""
    touched: Ints
    keys: Ints
    queue: Ints
    counts: Ints
    """Where the queue begins and ends, and how many nodes are touched."""

    @classmethod
    def over(cls, graph: Graph) -> Frontier:
        nodes, pushes = len(graph.rank), len(graph.neighbours) + 1
        return cls(
            distance=np.full(nodes, FAR, np.int64),
            touched=np.empty(nodes, np.int32),
            keys=np.empty(pushes, np.int64),
            queue=np.empty(pushes, np.int32),
            counts=np.zeros(3, np.int64),
        )


@kernel
def upstream_order(backward: Graph) -> Ints:
    """Return all nodes depth first, so that most have an arc to the one before."""
    count = len(backward.rank)
    order, is_seen = np.empty(count, np.int32), np.zeros(count, np.bool_)
    stack, placed = np.empty(len(backward.neighbours) + 1, np.int32), 0
    for root in range(count):
        stack[0], size = root, 1
        while size:
            size -= 1
            node = stack[size]
            if not is_seen[node]:
                is_seen[node], order[placed] = True, node
                placed += 1
                for slot in range(backward.starts[node], backward.starts[node + 1]):
                    stack[size] = backward.neighbours[slot]
                    size += 1
    return order


@helper
def _start(found: Frontier, centre: int, label: int) -> None:
    """Queue a centre. At the label 0 all else is forgotten; below it, all distances are kept."""
    distance, touched, keys, queue, counts = found
    if label == 0:
        for i in range(counts[_TOUCHED]):
            distance[touched[i]] = FAR
        touched[0], counts[_TOUCHED] = centre, 1
    distance[centre], keys[0], queue[0] = label, label, centre
    counts[_FRONT], counts[_END] = 0, 1


@helper
def _advance(graph: Graph, found: Frontier, budget: int) -> int:
    """Settle the nearest nodes, and more while `budget` arcs last. Returns the arcs scanned."""
    starts, neighbours, weights = graph.starts, graph.neighbours, graph.out_weights
    distance, touched, keys, queue, counts = found
    front, end, count = counts[_FRONT], counts[_END], counts[_TOUCHED]
    spent, last = 0, keys[front]
    while front < end:
        here, node = keys[front], queue[front]
        first, stop = starts[node], starts[node + 1]
        if here != distance[node]:
            stop = first
        elif here > last:
            # Nodes at one distance go together, and among equal weights that is the whole queue.
            if spent + stop - first + (end - front) * graph.uniform > budget:
                break
            last = here
        if graph.uniform:
            front += 1
        else:
            remove_least(keys, queue, 0, end)
            end -= 1
        spent += stop - first
        for slot in range(first, stop):
            neighbour, there = neighbours[slot], here + weights[slot]
            if there < distance[neighbour]:
                if distance[neighbour] == FAR:
                    touched[count] = neighbour
                    count += 1
                distance[neighbour] = there
                if graph.uniform:
                    keys[end], queue[end] = there, neighbour
                else:
                    push(keys, queue, 0, end, there, neighbour)
                end += 1
    counts[_FRONT], counts[_END], counts[_TOUCHED] = front, end, count
    return spent


@inlined
def _next_step(starts: Ints, found: Frontier) -> tuple[int, int]:
    """Return the distance of the next node, and about how much it costs to go on."""
    front, end = found.counts[_FRONT], found.counts[_END]
    if front == end:
        return FAR, FAR
    node = found.queue[front]
    return found.keys[front], end - front + starts[node + 1] - starts[node]


@helper
def _close_cycles(
    forward: Graph, outward: Frontier, into: Ints, radius: int
) -> list[tuple[int, int, int]]:
    """Continue the search out, in place, along the cycles that are shorter than `radius`.

    With searches whose next nodes are at distances a and b, the radius may be a + b and one more
    arc. Wherever such a cycle has left the one search, the other has its distance then.
    Returns each node that this moved, with its new and its old distance.
    """
    out_of, _, keys, queue, counts = outward
    heap = [(0, 0, 0) for _ in range(0)]  # So Numba knows the type.
    moved = heap.copy()
    for i in range(counts[_FRONT], counts[_END]):
        if keys[i] + into[queue[i]] < radius:
            heappush(heap, (keys[i], widened(queue[i]), 0))
    while heap:
        here, node, _ = heappop(heap)
        if here == out_of[node] and here + 2 * forward.lightest < radius:
            for slot in range(forward.starts[node], forward.starts[node + 1]):
                beyond, there = widened(forward.neighbours[slot]), here + forward.out_weights[slot]
                if there + into[beyond] < radius and there < out_of[beyond]:
                    moved.append((beyond, there, out_of[beyond]))
                    out_of[beyond] = there
                    heappush(heap, (there, beyond, 0))
    return moved


@helper
def _list_in_order(
    backward: Graph, centre: int, out_of: Ints, radius: int, ends: Mask, seen: Mask, rows: Ints
) -> int:
    """Fill in rows up to the first of `ends`, or all of them. Returns how many.

    `out_of` may be offset, and need only be exact for roundtrips below `radius`. If those do
    not suffice, this returns 0.
    """
    heap, count, is_done = [(0, 0, centre)], 0, False
    while heap and not is_done:
        roundtrip, into, node = heappop(heap)
        if seen[node]:
            continue
        seen[node] = True
        rows[count, 0], rows[count, 1] = centre, node
        rows[count, 2], rows[count, 3] = roundtrip, into
        count += 1
        is_done = ends[node] or count == len(rows)
        for slot in range(backward.starts[node], 0 if is_done else backward.starts[node + 1]):
            before, farther = widened(backward.neighbours[slot]), into + backward.out_weights[slot]
            cycle = out_of[before] - out_of[centre] + farther
            if cycle < radius and not seen[before]:
                heappush(heap, (cycle, farther, before))
    for row in range(count):
        seen[rows[row, 1]] = False
    return count if is_done or radius == FAR else 0


@kernel
def add_balls(
    forward: Graph,
    backward: Graph,
    centres: Ints,
    is_landmark: Mask,
    most: int,
    outward: Frontier,
    inward: Frontier,
    output: Output,
) -> Output:
    """Add the nodes around each centre in order, up to the first landmark, or `most` of them."""
    rows, seen = np.empty((most, _WIDTH), np.int64), np.zeros(len(is_landmark), np.bool_)
    out_of, whole_search = outward.distance, len(forward.neighbours)
    # Searching the whole graph is tried with a share of what meeting has cost, and with its gains.
    credit, meeting_cost, is_whole, last = whole_search, 0, False, -1
    for i in range(len(centres)):
        centre, label, cost, count = widened(centres[i]), 0, 0, 0
        for slot in range(forward.starts[centre], forward.starts[centre + 1] if is_whole else 0):
            if forward.neighbours[slot] == last:
                label = out_of[last] - forward.out_weights[slot]
        is_whole = credit > 0 if is_whole else credit >= 2 * whole_search
        _start(outward, centre, label if is_whole else 0)
        _start(inward, centre, 0)
        while not count:
            out_to, out_cost = _next_step(forward.starts, outward)
            in_to, in_cost = _next_step(backward.starts, inward)
            step = FAR if is_whole else _LEAST_STEP + cost // 2
            if is_whole or out_cost <= in_cost:
                cost += _advance(forward, outward, step)
                out_to, _ = _next_step(forward.starts, outward)
            else:
                cost += _advance(backward, inward, step)
                in_to, _ = _next_step(backward.starts, inward)
            radius = min(out_to + in_to + forward.lightest, FAR)
            moved = _close_cycles(forward, outward, inward.distance, radius)
            count = _list_in_order(backward, centre, out_of, radius, is_landmark, seen, rows)
            while moved:
                node, _, before = moved.pop()
                out_of[node] = before
        if not is_whole:
            meeting_cost += (cost - meeting_cost) // 2
        credit = min(credit + (meeting_cost - cost if is_whole else cost // 8), 3 * whole_search)
        last = centre

        output = with_room(output, count * _WIDTH, 0)
        for row in range(count):
            for column in range(_WIDTH):
                output.cells[output.used[0] + row * _WIDTH + column] = rows[row, column]
        output.used[0] += count * _WIDTH
    return output
