"""Port numbers, which the topology fixes and no scheme may change."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from routerctl.arrays import Ints, starts_of
from routerctl.topology.model import Topology


class Ports(NamedTuple):
    """Port p of node v is slot `starts[v] + p` of the other arrays."""

    starts: Ints
    neighbours: Ints
    back_ports: Ints
    """The port at the neighbour that leads back here."""
    out_weights: Ints
    """The weight toward the neighbour, or 0 where the link only leads in."""
    in_weights: Ints


def number_ports(topology: Topology) -> Ports:
    """Give each node one port for each neighbour, in the order of the topology's links."""
    near, far = topology.sources.astype(np.int64), topology.targets.astype(np.int64)
    there = back = topology.weights.astype(np.int64)
    if topology.directed:
        pair = np.minimum(near, far) * topology.node_count + np.maximum(near, far)
        _, first, pair_of = np.unique(pair, return_index=True, return_inverse=True)
        leader = first[pair_of]
        leads = leader == np.arange(len(near))
        back = np.zeros_like(there)
        back[leader[~leads]] = there[~leads]
        near, far, there, back = near[leads], far[leads], there[leads], back[leads]

    # Ends 2i and 2i + 1 belong to link i.
    owners = np.column_stack([near, far]).ravel()
    ends = np.sort(owners * len(owners) + np.arange(len(owners))) % max(len(owners), 1)
    starts = starts_of(np.bincount(owners, minlength=topology.node_count))
    port_of = np.empty(len(ends), np.int32)
    port_of[ends] = np.arange(len(ends)) - starts[owners[ends]]
    weights = np.column_stack([there, back]).ravel()
    opposite = ends ^ 1
    out_weights = weights[ends]
    return Ports(
        starts=starts,
        neighbours=owners[opposite].astype(np.int32),
        back_ports=port_of[opposite],
        out_weights=out_weights,
        in_weights=weights[opposite] if topology.directed else out_weights,
    )
