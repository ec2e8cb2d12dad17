"""A plan's tables read the other way: not what a node knows, but who knows the node."""

from __future__ import annotations

import numpy as np

from routerctl.arrays import Ints
from routerctl.plan.plan import Plan


def cluster(plan: Plan, root: int) -> tuple[Ints, Ints]:
    """Return the nodes whose tables have a tree of `root` or a path to it, and each one's next hop.

    The root is not among them.
    """
    read, stored = plan._store.read, plan._store.arrays
    members, ports = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
    if "trees.root" in stored:
        rows = np.flatnonzero(read("trees.root") == root)
        members.append(np.searchsorted(read("trees.starts"), rows, side="right") - 1)
        ports.append(read("trees.up")[rows])
    if "paths.target" in stored:
        rows = np.flatnonzero((read("paths.target") == root) & (read("paths.length") > 0))
        members.append(np.searchsorted(read("paths.starts"), rows, side="right") - 1)
        firsts = np.cumsum(read("paths.length"), dtype=np.int64) - read("paths.length")
        ports.append(read("paths.ports")[firsts[rows]])
    nodes, port = np.concatenate(members), np.concatenate(ports)
    nodes, port = nodes[nodes != root], port[nodes != root]
    if not len(nodes):
        return nodes, nodes
    return nodes, read("ports.neighbour")[read("ports.starts")[nodes] + port]
