"""The schemes as the papers state them: all-pairs distances, sets, and no care for speed.

Where the papers allow any shortest path, a node takes the neighbour with the most ports and
then the lowest id, as the builders do.
"""

from fractions import Fraction
from functools import cache
from math import inf

import networkx as nx


class Model:
    """One component. `route` returns the nodes visited, and adds its case to `cases`."""

    def __init__(self, whole, component, levels, k, cases):
        self.graph = whole.subgraph(component).to_directed()
        self.d = dict(nx.all_pairs_dijkstra_path_length(self.graph))
        self.nodes, self.level, self.k, self.cases = sorted(component), levels, k, cases
        self.ports = dict(whole.to_undirected().degree)
        for name in ("h", "pivot", "bunch", "cluster", "stored", "into", "out_of"):
            setattr(self, name, cache(getattr(self, name)))

    def into(self, node, root):
        path = [node]
        while (here := path[-1]) != root:
            d = self.d
            onward = self.graph.succ[here].items()
            path.append(
                self._best(n for n, e in onward if e["weight"] + d[n][root] == d[here][root])
            )
        return path

    def out_of(self, root, node):
        path = [node]
        while (here := path[-1]) != root:
            d = self.d[root]
            back = self.graph.pred[here].items()
            path.append(self._best(n for n, e in back if d[n] + e["weight"] == d[here]))
        return path[::-1]

    def in_tree(self, root, source, destination):
        """Up, until the way down to the destination is met."""
        up, down = self.into(source, root), self.out_of(root, destination)
        turn = next(node for node in up if node in down)
        return up[: up.index(turn)] + down[down.index(turn) :]

    def _best(self, nodes):
        return max(nodes, key=lambda node: (self.ports[node], -node))

    def metric(self, a, b):
        return self.d[a][b]

    def h(self, level, node):
        return min(
            (self.metric(w, node) for w in self.nodes if self.level[w] >= level), default=inf
        )

    def pivot(self, level, node):
        if self.h(level, node) == self.h(level + 1, node):
            return self.pivot(level + 1, node)
        landmarks = (w for w in self.nodes if self.level[w] >= level)
        return min(landmarks, key=lambda w: self.metric(w, node))

    def cluster(self, root):
        above = self.level[root] + 1
        return {v for v in self.nodes if self.metric(root, v) < self.h(above, v)}

    def bunch(self, node):
        return {w for w in self.nodes if self.metric(w, node) < self.h(self.level[w] + 1, node)}

    def shared_level(self, u, v):
        bunch = self.bunch(u)
        return next(i for i in range(self.k) if self.pivot(i, v) in bunch)

    def stored(self, node):
        """The keys of a node's trees, addresses, detours and paths."""
        return self.bunch(node), self.addresses(node) - {node}, set(), set()

    def addresses(self, node):
        return set()

    def route(self, u, v):
        return self.in_tree(self.pivot(self.shared_level(u, v), v), u, v)


class Tz(Model):
    def addresses(self, node):
        return self.cluster(node) if self.level[node] == 0 and self.k > 1 else set()

    def route(self, u, v):
        if v in self.addresses(u):
            self.cases["own cluster"] += 1
            return self.out_of(u, v)
        return super().route(u, v)


class KnownDistance(Model):
    addresses = Model.cluster

    def route(self, u, v):
        for i in range(self.k):
            if self.pivot(i, v) in self.bunch(u):
                return super().route(u, v)
            if self.h(i + 1, v) > self.h(i, u) + self.d[u][v]:
                self.cases["probe hit"] += 1
                w = self.pivot(i, u)
                assert v in self.cluster(w)
                return self.into(u, w)[:-1] + self.out_of(w, v)
        raise AssertionError("a top landmark is in every bunch")


class OneWay(Model):
    addresses = Model.cluster

    def route(self, u, v):
        shared, h, so_far = self.shared_level(u, v), self.h, []
        if shared:
            a, c = shared // 2, [Fraction(1)]
            for i in range(1, a + 1):
                c.append(2 - Fraction(a - i) / (a + sum(c)))
            delta = max(h(i + 1, u) - h(i, v) for i in range(shared))
            for i in range(a + 1):
                if h(2 * i + 1, v) > h(2 * i, u) + c[i] * delta:
                    w = self.pivot(2 * i, u)
                    so_far += self.into(u, w)[:-1]
                    if v in self.cluster(w):
                        self.cases["probe hit"] += 1
                        return so_far + self.out_of(w, v)
                    self.cases["probe travelled and missed" if w != u else "probe missed"] += 1
                    so_far += self.out_of(w, u)[:-1]
                    delta = h(2 * i + 1, v) - h(2 * i, u)
        return so_far + super().route(u, v)


class DirectedPaths(Model):
    def metric(self, a, b):
        return self.d[a][b] + self.d[b][a]

    def stored(self, node):
        return set(), set(), set(), self.bunch(node)

    def route(self, u, v):
        w = self.pivot(self.shared_level(u, v), v)
        there = self.out_of(u, w) if self.level[w] == 0 and self.k > 1 else self.into(u, w)
        return there[:-1] + self.out_of(w, v)


class Directed(Model):
    metric = DirectedPaths.metric

    def order(self, v):
        return sorted(self.nodes, key=lambda x: (self.metric(v, x), self.d[x][v], x))

    def pivot(self, level, node):
        return next(w for w in self.order(node) if self.level[w] >= level)

    def top(self, node):
        return self.pivot(self.k - 1, node)

    def ball(self, v):
        return self.order(v)[: self.order(v).index(self.pivot(1, v))]

    def strict_ball(self, v):
        return {x for x in self.nodes if self.metric(v, x) < self.metric(v, self.pivot(1, v))}

    def first_outside(self, x, w):
        inside = lambda z: self.metric(z, w) < self.metric(z, self.top(z))  # noqa: E731
        return next((z for z in self.into(x, w) if not inside(z)), None)

    def stored(self, x):
        exits = {w: self.first_outside(x, w) for w in self.nodes if 0 < self.level[w] < self.k - 1}
        trees = {w for w in self.nodes if self.level[w] == self.k - 1 or x in self.ball(w)}
        trees |= {w for w, z in exits.items() if z is None}
        detours = {w for w, z in exits.items() if z not in (None, x)}
        return trees, self.strict_ball(x) - {x}, detours, set()

    def route(self, u, v):
        trees, addresses, detours, _ = self.stored(u)
        w = self.pivot(1, v)
        tail = self.into(w, v)[1:]
        if v in addresses:
            case, path = "strict ball", self.out_of(u, v)
        elif v in trees:
            case, path = "destination's tree", self.into(u, v)
        elif self.level[w] < self.k - 1 and w in trees:
            case, path = "pivot's tree", self.into(u, w) + tail
        elif w in detours:
            case, path = "detour", self.in_tree(self.top(self.first_outside(u, w)), u, w) + tail
        else:
            case, path = "top tree", self.in_tree(self.top(v), u, v)
        self.cases[case] += 1
        return path


MODELS = {
    "roundtrip": Model,
    "tz": Tz,
    "known-distance": KnownDistance,
    "one-way": OneWay,
    "directed": Directed,
    "directed-paths": DirectedPaths,
}
