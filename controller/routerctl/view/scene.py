"""What is drawn of a topology: all of it, or past a limit, the surroundings of some nodes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from routerctl.arrays import Ints
from routerctl.plan import Plan
from routerctl.topology.model import Topology
from routerctl.view.graph import adjacency, arcs, neighbourhood
from routerctl.view.layout import Layout, lay_out
from routerctl.view.style import node_size_px

MOST_NODES = 10_000
MOST_LINKS = 25_000
NEIGHBOURHOOD_NODES = 300
NEIGHBOURHOOD_LINKS = 1200

_MOST_LINKS_WITH_COSTS = 25
_MOST_OPENING_SEEDS = 12
# Links that are longer than this together are drawn fainter, or they would hide the nodes.
_MOST_INK = 50_000


class Node(NamedTuple):
    name: str
    x: float
    y: float
    level: int
    degree: int
    """In the whole topology."""


class Link(NamedTuple):
    a: int
    b: int
    """Places in the scene's list of nodes."""
    cost: float
    """From a to b."""
    cost_back: float | None
    """None if the link leads one way."""


@dataclass(frozen=True)
class Scene:
    nodes: list[Node]
    links: list[Link]
    is_whole: bool
    is_geographic: bool
    shows_costs: bool
    node_size_px: float
    link_opacity: float


def scene_of(
    topology: Topology,
    levels: Ints,
    around: Iterable[str] = (),
    *,
    most_nodes: int = MOST_NODES,
    most_links: int = MOST_LINKS,
) -> Scene:
    """`around` names the nodes that must be in it. Without any, the highest landmarks are."""
    degrees = np.diff(adjacency(topology).indptr)
    seeds = [topology.index(name) for name in around]
    nodes: Ints
    if topology.node_count <= most_nodes and degrees.sum() // 2 <= most_links:
        nodes, layout = np.arange(topology.node_count), _whole_layout(topology)
        links, is_whole = _links(topology, nodes), True
    else:
        rank = levels * topology.node_count + degrees
        seeds = seeds or np.argsort(-rank, kind="stable")[:_MOST_OPENING_SEEDS].tolist()
        nodes = neighbourhood(topology, seeds, rank, NEIGHBOURHOOD_NODES)
        layout, is_whole = lay_out(topology, nodes), False
        links = _thinned(_links(topology, nodes), np.isin(nodes, seeds).tolist())
    points = layout.points.round(1).tolist()
    ink = sum(abs(points[link.a] - points[link.b]) for link in links)
    return Scene(
        nodes=[
            Node(
                topology.names[node], point.real, point.imag, int(levels[node]), int(degrees[node])
            )
            for node, point in zip(nodes.tolist(), points, strict=True)
        ],
        links=links,
        is_whole=is_whole,
        is_geographic=layout.is_geographic,
        shows_costs=len(links) <= _MOST_LINKS_WITH_COSTS and topology.weight_name != "hops",
        link_opacity=round(min(_MOST_INK / (ink or 1), 1) ** 0.5, 2),
        node_size_px=round(node_size_px(len(nodes)), 1),
    )


def caption(plan: Plan) -> str:
    entries = plan.summary()["entries"]
    return (
        f"{plan.scheme}, k={plan.k} · {plan.topology.summary()} · "
        f"tables of {entries['mean']:,.1f} entries, at most {entries['max']:,}"
    )


@lru_cache(maxsize=2)
def _whole_layout(topology: Topology) -> Layout:
    return lay_out(topology, np.arange(topology.node_count))


def _links(topology: Topology, nodes: Ints) -> list[Link]:
    inside = arcs(topology)[nodes][:, nodes].tocoo()
    ends = zip(inside.row.tolist(), inside.col.tolist(), strict=True)
    costs = dict(zip(ends, map(topology.cost, inside.data.astype(int).tolist()), strict=True))
    return [
        Link(a, b, cost, costs.get((b, a)))
        for (a, b), cost in sorted(costs.items())
        if a < b or (b, a) not in costs
    ]


def _thinned(links: list[Link], is_seed: list[bool]) -> list[Link]:
    """Keep the links of the seeds, and then a few for every node, up to the limit."""
    counts, turns = [0] * len(is_seed), {}
    for link in sorted(links, key=lambda link: -is_seed[link.a] - is_seed[link.b]):
        is_wanted = is_seed[link.a] or is_seed[link.b]
        turns[link] = -1 if is_wanted else min(counts[link.a], counts[link.b])
        counts[link.a] += 1
        counts[link.b] += 1
    return sorted(turns, key=turns.__getitem__)[: max(NEIGHBOURHOOD_LINKS, 2 * len(is_seed))]
