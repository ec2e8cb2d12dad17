"""What a builder is given, and what it gives back."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from routerctl.arrays import Floats, Ints, owners_of, starts_of
from routerctl.schemes.kernels.search import FAR, NO_LINK, Graph
from routerctl.schemes.options import DEFAULT_EPSILON
from routerctl.schemes.rows import Rows
from routerctl.schemes.workers import Workers
from routerctl.topology.model import Topology
from routerctl.topology.ports import Ports, number_ports


@dataclass(frozen=True, eq=False)
class Job:
    """One build: the topology and the options."""

    topology: Topology
    k: int
    seed: int = 0
    exact_paper: bool = False
    thrift: int = 0
    """Each step above 0 asks for smaller tables, at the price of longer routes."""
    both_ways: bool = False
    """Search in and out separately, even if the topology is undirected."""
    given_levels: Ints | None = None
    """Each node's level, to be taken as it is."""
    earlier_levels: Ints | None = None
    """Each node's level in an earlier plan, to be raised only where needed. -1 if new."""
    workers: Workers = field(default_factory=Workers)
    without: frozenset[str] = frozenset()
    """Names of improvements."""
    landmark_method: str | None = None
    landmark_rate: float | None = None
    """The share of each level that is promoted. If unset, n^(−1/k)."""
    epsilon: float = DEFAULT_EPSILON
    is_repeat: bool = False
    """The earlier plan had this very graph and these options, so its landmarks need no check."""
    earlier_ports: Ports | None = None
    """The topology's ports, numbered as an earlier plan has them."""

    def uses(self, improvement: str) -> bool:
        return not self.exact_paper and improvement not in self.without

    @property
    def node_count(self) -> int:
        return self.topology.node_count

    @property
    def components(self) -> Ints:
        return self.topology.components

    @cached_property
    def ports(self) -> Ports:
        return self.earlier_ports or number_ports(self.topology)

    @cached_property
    def graph(self) -> Graph:
        """The ports, without the links between components: no route may use those."""
        starts, neighbours, back_ports, out_weights, in_weights = self.ports
        starts, neighbours = np.asarray(starts, np.int64), np.asarray(neighbours, np.int32)
        if self.topology.directed:
            inside = self.components[owners_of(starts)] == self.components[neighbours]
            out_weights = np.where(inside & (out_weights > 0), out_weights, NO_LINK)
            in_weights = np.where(inside & (in_weights > 0), in_weights, NO_LINK)
        rank = np.empty(self.node_count, np.int32)
        rank[np.argsort(-np.diff(starts), kind="stable")[::-1]] = np.arange(self.node_count)
        weights = self.topology.weights
        return Graph(
            *(starts, neighbours, back_ports, out_weights, in_weights, rank),
            anywhere=np.full(self.node_count, FAR, np.int64),
            lightest=int(weights.min()) if len(weights) else 1,
            directed=bool(self.topology.directed or self.both_ways),
            uniform=bool((weights == weights[:1]).all()),
        )

    @cached_property
    def forward(self) -> Graph:
        """The arcs alone. In a directed graph, most ports carry only one way or none."""
        return self.graph.only_arcs(self.graph.out_weights) if self.graph.directed else self.graph

    @cached_property
    def backward(self) -> Graph:
        """The arcs, reversed."""
        return self.graph.only_arcs(self.graph.in_weights) if self.graph.directed else self.graph

    @cached_property
    def component_starts(self) -> Ints:
        """Where each component begins in a list of nodes that is sorted by component."""
        return starts_of(np.bincount(self.components))

    @cached_property
    def component_size(self) -> Ints:
        """For each node, the n of its own component."""
        return np.diff(self.component_starts)[self.components]

    @cached_property
    def unit(self) -> Floats:
        """For each node, n^(1/k): about how many trees of each level it should be in."""
        # Rounded, so that the last bit of a machine's `pow` decides nothing.
        return np.round(self.component_size ** (1 / self.k), 6)

    @cached_property
    def thinning(self) -> Floats:
        """For each node, how many times fewer landmarks each level should have than the last."""
        rate = self.landmark_rate
        return self.unit if rate is None else np.full(self.node_count, 1 / rate)

    @property
    def caps_tables(self) -> bool:
        """Capping promotes more landmarks, which would undo a rate that was asked for."""
        return self.uses("capping") and self.landmark_rate is None

    def random(self, purpose: str) -> np.random.Generator:
        """Return random numbers that depend only on the seed and on what they are for."""
        return np.random.default_rng([self.seed, *purpose.encode()])

    def by_component(self, score: Ints) -> Ints:
        """Return the nodes sorted by component, and then from the highest score down."""
        return np.lexsort((-score, self.components))

    def places(self, score: Ints) -> Ints:
        """Return each node's place in its component: 0 for the highest score."""
        nodes, places = self.by_component(score), np.empty(self.node_count, np.int64)
        places[nodes] = np.arange(self.node_count) - self.component_starts[self.components[nodes]]
        return places


@dataclass(frozen=True, eq=False)
class Tables:
    """Every node's table and label. node_config.proto and label.proto name the columns."""

    levels: Ints
    pivots: Rows
    extras: Rows = field(default_factory=Rows)
    trees: Rows = field(default_factory=Rows)
    addresses: Rows = field(default_factory=Rows)
    detours: Rows = field(default_factory=Rows)
    paths: Rows = field(default_factory=Rows)
    landmark_method: str = ""
    """How the landmarks were chosen, in a few words."""
