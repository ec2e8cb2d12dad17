"""The name directory: its two key trees, and which nodes hold each name's record."""

from __future__ import annotations

from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from routerctl.arrays import Ints
from routerctl.schemes.job import Job
from routerctl.schemes.kernels.redundant import share_an_ancestor
from routerctl.schemes.rows import Rows
from routerctl.schemes.spanning import best_connected, redundant_trees, spanning_trees
from routerd.interface import COPIES, MAX_COPIES, address_of, key_number, key_numbers

_NAMES_AT_ONCE = 256


class Directory(NamedTuple):
    rows: dict[str, Rows]
    """By their names in a plan."""
    copies: int
    """The most that any record has, spares included. 0 if the trees are not redundant."""
    repair_hops: int
    """No repair is longer."""

    def records_held(self, node_count: int) -> Ints:
        spares = self.rows.get("spare_records", Rows())
        return self.rows["records"].counts(node_count) + spares.counts(node_count)


def build_directory(job: Job) -> Directory:
    if job.topology.directed:
        trees = [spanning_trees(job.graph, best_connected(job, copy)) for copy in range(COPIES)]
    else:
        trees = redundant_trees(job)
    placement = _Placement(job, trees)
    nodes = np.arange(job.node_count)
    own = placement.pairs(nodes, placement.holders)
    rows = {
        "records": _records(job, own),
        "directory": Rows(
            {"node": nodes, "salt": placement.salts, "node_count": job.component_size}
        ),
    }
    for copy, tree in enumerate(trees):
        children = tree.take(np.argsort(tree["first"], kind="stable"))
        children = children.take(children["first"] > 0)
        rows[f"key_tree{copy}"] = tree.pick("node", "root", "first", "size", "up")
        rows[f"key_children{copy}"] = children.pick(
            node="parent", child_first="first", child_port="down"
        )
    if job.topology.directed:
        return Directory(rows, 0, 0)
    spares, copies = _spares(job, trees, placement)
    rows["spare_records"] = _records(job, np.setdiff1d(spares, own))
    # A repair climbs one tree, then the other, and descends that. It visits no node twice.
    depth = max(int(tree["hops"].max()) for tree in trees)
    return Directory(rows, copies, min(3 * depth, job.node_count))


class _Placement:
    """Where the hash of each name leads, under salts that give it two different holders."""

    def __init__(self, job: Job, trees: list[Rows]) -> None:
        self._job = job
        self._addresses = [
            address_of(name) if size > 1 else b""  # A lone node holds its own record.
            for name, size in zip(job.topology.names, job.component_size.tolist(), strict=True)
        ]
        self._numbered = [job.by_component(-tree["first"]) for tree in trees]
        self.salts = np.zeros(job.node_count, np.int64)
        self.holders = np.arange(job.node_count)[:, None].repeat(COPIES, axis=1)
        for start, end in pairwise(job.component_starts.tolist()):
            if end - start > 1:  # Most components of a directed graph may be single nodes.
                first, second = (nodes[start:end] for nodes in self._numbered)
                self.salts[first], self.holders[first] = self._spread(first, second)

    def holders_of(self, subjects: Ints, copy: int) -> Ints:
        job = self._job
        keys = np.column_stack([self.salts[subjects], subjects, job.component_size[subjects]])
        numbers = [key_number(salt, copy, self._addresses[s], n) for salt, s, n in keys.tolist()]
        places = job.component_starts[job.components[subjects]] + np.array(numbers)
        return np.asarray(self._numbered[copy % COPIES][places])

    def pairs(self, subjects: Ints, holders: Ints) -> Ints:
        """Return each holder and subject as one number, which sorts by holder."""
        return np.unique(holders * self._job.node_count + subjects[:, None])

    def _spread(self, first: Ints, second: Ints) -> tuple[int, Ints]:
        """Try one salt after another. One in three will do, whatever the number of names."""
        size, addresses = len(first), [self._addresses[node] for node in first.tolist()]
        holders = np.zeros((size, COPIES), np.int64)
        for salt in count():
            for start in range(0, size, _NAMES_AT_ONCE):
                some = slice(start, start + _NAMES_AT_ONCE)
                for copy, nodes in enumerate((first, second)):
                    holders[some, copy] = nodes[key_numbers(salt, copy, addresses[some], size)]
                if (holders[some, 0] == holders[some, 1]).any():
                    break
            else:
                break
        return salt, holders


def _spares(job: Job, trees: list[Rows], placement: _Placement) -> tuple[Ints, int]:
    """Add copies of each record for as long as one dead node could cut all of them off."""
    firsts, sizes = (np.stack([tree[column] for tree in trees]) for column in ("first", "size"))
    # The centre of a star is above nearly everything in both trees, and no copy escapes that.
    counted = (2 * sizes.sum(axis=0) <= 3 * job.component_size).astype(np.int64)
    subjects, holders = np.arange(job.node_count), placement.holders
    spares: list[Ints] = [np.zeros(0, np.int64)]
    for copy in range(COPIES, MAX_COPIES):
        exposed = share_an_ancestor(holders, trees[0]["parent"], firsts, sizes, counted) > 0
        if not exposed.any():
            break
        subjects = subjects[exposed]
        holders = np.column_stack([holders[exposed], placement.holders_of(subjects, copy)])
        spares.append(placement.pairs(subjects, holders[:, -1:]))
    return np.concatenate(spares), holders.shape[1]


def _records(job: Job, pairs: Ints) -> Rows:
    holder, subject = np.divmod(pairs, job.node_count)
    return Rows({"node": holder, "subject": subject})
