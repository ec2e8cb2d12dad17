"""The one Dijkstra search that every builder prunes in its own way."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from routerctl.arrays import Ints, starts_of
from routerctl.compiled import helper, inlined, kernel, widened
from routerctl.schemes.kernels.heap import push, remove_least

FAR = 2**60
"""Farther than any distance, with room to add a few of them."""
NO_LINK = FAR + 1


class Graph(NamedTuple):
    """The ports of a topology, with NO_LINK as the weight where no route may go."""

    starts: Ints
    """Of 64 bits, and `neighbours` of 32: a search reads them as unsigned."""
    neighbours: Ints
    back_ports: Ints
    out_weights: Ints
    in_weights: Ints
    rank: Ints
    """Distinct, and higher for nodes of higher degree. It breaks ties."""
    anywhere: Ints
    """FAR for each node: the limits of a search that prunes nothing."""
    lightest: int
    """The least weight of any link."""
    directed: bool
    uniform: bool
    """All weights are equal, so a queue is as good as a heap."""
    spread_from: int = FAR
    """Between parents that both have this rank or more, a hash breaks ties instead."""

    def only_arcs(self, weights: Ints) -> Graph:
        """Return the arcs that have one of `weights`, as the ways out of each node.

        Searching those skips no port, and gives distances. Their slots are not the ports'.
        """
        is_arc = weights < FAR
        kept = weights[is_arc]
        return self._replace(
            starts=starts_of(is_arc)[self.starts].astype(self.starts.dtype),
            neighbours=self.neighbours[is_arc],
            out_weights=kept,
            in_weights=kept,
        )


class Search(NamedTuple):
    """The result of a search. Reusing it makes the next one cost only what it visits."""

    distance: Ints
    """FAR for every node that was not reached."""
    parent: Ints
    slot: Ints
    """The slot of the parent's port to the node."""
    order: Ints
    """The nodes reached, nearest first."""
    reached: Ints
    """One number: how many."""
    keys: Ints
    queue: Ints

    @classmethod
    def over(cls, graph: Graph) -> Search:
        nodes = len(graph.rank)
        pushes = nodes + len(graph.neighbours)
        return cls(
            distance=np.full(nodes, FAR, np.int64),
            parent=np.empty(nodes, np.int32),
            slot=np.empty(nodes, np.int32),
            order=np.empty(nodes, np.int32),
            reached=np.zeros(1, np.int64),
            keys=np.empty(pushes, np.int64),
            queue=np.empty(pushes, np.int32),
        )


@inlined
def _draw(parent: int, child: int, root: int) -> int:
    """Hash three nodes, in steps that all fit 63 bits."""
    one = (widened(parent) + 1) * 2654435761 & 0x7FFFFFFF
    other = (widened(child) + 1) * 2246822519 + widened(root) * 668265263 & 0x7FFFFFFF
    return one * other >> 24 & 0xFFFF


@kernel
def search(
    graph: Graph, weights: Ints, sources: Ints, limits: Ints, radius: int, most: int, found: Search
) -> tuple[Ints, int]:
    """Reach at most `most` nodes, each nearer than its own limit and than `radius`.

    Returns them, nearest first, and the distance of the first node that `most` left out.
    Of equally good parents a node takes the one of highest rank: hubs offer more shortcuts.
    """
    starts, neighbours, rank, uniform = graph.starts, graph.neighbours, graph.rank, graph.uniform
    distance, parent, slots, order, reached, keys, queue = found
    for i in range(reached[0]):
        distance[order[i]] = FAR
    front = end = count = 0
    for source in sources:
        distance[source], parent[source] = 0, source
        keys[end], queue[end] = 0, source
        end += 1

    while front < end:
        here, node = keys[front], queue[front]
        is_current = here == distance[node]
        if is_current and count == most:
            break
        if uniform:
            front += 1
        else:
            remove_least(keys, queue, 0, end)
            end -= 1
        if not is_current:
            continue
        order[count] = node
        count += 1
        if here + graph.lightest >= radius:
            continue  # Spares a look at every port of a hub on the rim.
        for slot in range(starts[node], starts[node + 1]):
            neighbour, there = neighbours[slot], here + weights[slot]
            if there < distance[neighbour]:
                if there < radius and there < limits[neighbour]:
                    distance[neighbour], parent[neighbour], slots[neighbour] = there, node, slot
                    push(keys, queue, 0, end, there, neighbour)
                    end += 1
            elif there == distance[neighbour]:
                rival = parent[neighbour]
                wins = rank[node] > rank[rival]
                if min(rank[node], rank[rival]) >= graph.spread_from:
                    wins = _draw(node, neighbour, sources[0]) > _draw(rival, neighbour, sources[0])
                if wins:
                    parent[neighbour], slots[neighbour] = node, slot

    for i in range(front, end):
        if keys[i] == distance[queue[i]]:
            distance[queue[i]] = FAR
    reached[0] = count
    return order[:count], keys[front] if front < end else FAR


@helper
def search_distances(graph: Graph, source: Ints, limits: Ints, radius: int, found: Search) -> Ints:
    """As `search` out of one node, but parents may be left out."""
    if not graph.uniform:
        return search(graph, graph.out_weights, source, limits, radius, len(limits), found)[0]
    distance, _, _, order, reached, _, _ = found
    # To allow for a negative index would take a third of the time.
    starts, neighbours = graph.starts.view(np.uint64), graph.neighbours.view(np.uint32)
    queue, weights = order.view(np.uint32), graph.out_weights
    for i in range(reached[0]):
        distance[queue[i]] = FAR
    distance[source[0]], queue[0], front, end = 0, source[0], 0, 1
    while front < end:
        node = queue[front]
        front += 1
        there = distance[node] + graph.lightest
        if there >= radius:
            break
        for slot in range(starts[node], starts[node + 1]):
            neighbour = neighbours[slot]
            if there < distance[neighbour] and there < limits[neighbour] and weights[slot] < FAR:
                distance[neighbour], queue[end] = there, neighbour
                end += 1
    reached[0] = end
    return order[:end]


@helper
def search_both_ways(
    graph: Graph, source: Ints, limits: Ints, radius: int, outward: Search, inward: Search
) -> tuple[Ints, Ints]:
    """Search out of a node and into it. In an undirected graph, pass one Search twice."""
    most = len(limits)
    out_of, _ = search(graph, graph.out_weights, source, limits, radius, most, outward)
    if not graph.directed:
        return out_of, out_of
    into, _ = search(graph, graph.in_weights, source, limits, radius, most, inward)
    return out_of, into


def searches_both_ways(graph: Graph) -> tuple[Search, Search]:
    outward = Search.over(graph)
    return outward, Search.over(graph) if graph.directed else outward


def distances_from(graph: Graph, weights: Ints, sources: Ints) -> Ints:
    """Return each node's distance from the nearest source."""
    found = Search.over(graph)
    search(graph, weights, sources.astype(np.int32), graph.anywhere, FAR, len(graph.rank), found)
    return found.distance
