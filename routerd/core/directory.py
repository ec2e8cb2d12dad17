"""A node's share of the name directory: two key trees, and the records that it holds."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from itertools import pairwise

from routerd.core.errors import ConfigError, DropError
from routerd.core.keys import COPIES, address_of, key_number
from routerd.wire.v1.node_config_pb2 import KeyTree, NodeConfig
from routerd.wire.v1.packet_pb2 import (
    REASON_BAD_LEG,
    REASON_UNKNOWN_TREE,
    STEP_TREE_DOWN,
    STEP_TREE_UP,
    KeyLeg,
    Step,
)

# The destination of a look-up or a search, whose sender cannot know who will answer.
ANY_NODE = 2**32 - 1


@dataclass(frozen=True, slots=True, eq=False)
class Directory:
    node: int
    salt: int
    node_count: int
    trees: Sequence[KeyTree]
    records: Mapping[bytes, bytes]
    """Serialized labels, by address."""

    @classmethod
    def read(cls, config: NodeConfig, usable_ports: Set[int]) -> Directory:
        """Check a config's directory, which may be absent."""
        stored, node = config.directory, config.label.node
        if len(stored.trees) > COPIES or (stored.trees and not stored.node_count):
            raise ConfigError(f"a directory needs a node count and at most {COPIES} trees")
        if stored.node_count > ANY_NODE // 2 or node == ANY_NODE:
            raise ConfigError("the node's id, or the count of nodes, is too large")
        for tree in stored.trees:
            _check_tree(tree, node, usable_ports)
        if any(record.epoch != config.epoch for record in stored.records):
            raise ConfigError("a name's record is of another epoch")
        records = {address_of(label.name): label.SerializeToString() for label in stored.records}
        return cls(node, stored.salt, stored.node_count, stored.trees, records)

    @property
    def hop_limit(self) -> int:
        """A key leg goes up one spanning tree and down another."""
        return 2 * self.node_count

    def leg(self, address: bytes, copy: int) -> KeyLeg:
        """Return the leg to the holder of one copy of an address's record."""
        number = key_number(self.salt, copy, address, self.node_count)
        return KeyLeg(root=self.trees[copy].root, number=number)

    def hop(self, leg: KeyLeg) -> tuple[int, Step, int] | None:
        """Return the next hop of a key leg, or None where it ends."""
        tree = next((tree for tree in self.trees if tree.root == leg.root), None)
        if tree is None:
            raise DropError(REASON_UNKNOWN_TREE)
        if leg.number == tree.first:
            return None
        if tree.first < leg.number < tree.first + tree.size:
            child = bisect_right(tree.child_first, leg.number) - 1
            return tree.child_port[child], STEP_TREE_DOWN, leg.root
        if leg.root == self.node:
            raise DropError(REASON_BAD_LEG)
        return tree.up, STEP_TREE_UP, leg.root


def _check_tree(tree: KeyTree, node: int, usable_ports: Set[int]) -> None:
    bounds = [*tree.child_first, tree.first + tree.size]
    if (
        len(tree.child_first) != len(tree.child_port)
        or bounds[0] != tree.first + 1
        or any(start >= end for start, end in pairwise(bounds))
    ):
        raise ConfigError("the children in a key tree do not divide their parent's numbers")
    used = {*tree.child_port} if tree.root == node else {*tree.child_port, tree.up}
    if missing := used - usable_ports:
        raise ConfigError(f"a key tree uses port {min(missing)}, by which no packet can leave")
