"""A route as it is shown: leg by leg, beside the shortest path."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import groupby

from routerctl.cli.show import explain
from routerctl.evaluate.distances import link_weight
from routerctl.evaluate.routes import Hop, Route
from routerctl.topology.model import Topology
from routerctl.view.graph import shortest_path


@dataclass(frozen=True)
class Leg:
    """Hops in a row that were taken for the same reason."""

    step: str
    why: str
    path: list[str]
    cost: float


@dataclass(frozen=True)
class Journey:
    src: str
    dst: str
    path: list[str]
    legs: list[Leg]
    cost: float | None
    reason: str | None
    """Why the packet was lost, at the end of `path`."""
    shortest: list[str]
    """Empty if there is no way."""
    shortest_cost: float | None
    stretch: float | None

    @property
    def names(self) -> list[str]:
        """The nodes that a picture of it needs."""
        return list(dict.fromkeys([self.src, self.dst, *self.path, *self.shortest]))


def journey_of(topology: Topology, route: Route) -> Journey:
    """`topology` is that of the plan which routed the packet."""
    told = route.as_json()
    path, number = (
        told["path"],
        {name: topology.index(name) for name in (told["dst"], *told["path"])},
    )
    nodes, distance = shortest_path(topology, number[path[0]], number[told["dst"]])
    # Of several shortest paths, the one to show is the one that was taken.
    shortest = path if route.weight == distance else [topology.names[node] for node in nodes]

    legs, start = [], 0
    for (step, why), hops in groupby(route.hops, key=lambda hop: (hop.step, _why(hop))):
        end = start + len(list(hops))
        weights = (
            link_weight(topology, number[path[i]], number[path[i + 1]]) for i in range(start, end)
        )
        legs.append(
            Leg(step, why, path[start : end + 1], topology.cost(sum(filter(None, weights))))
        )
        start = end
    return Journey(
        src=told["src"],
        dst=told["dst"],
        path=path,
        legs=legs,
        cost=route.cost,
        reason=route.reason,
        shortest=shortest,
        shortest_cost=topology.cost(distance) if shortest else None,
        stretch=route.weight / distance if route.weight else None,
    )


def _why(hop: Hop) -> str:
    return "around a link that is down" if hop.step == "bypass" else explain(hop)
