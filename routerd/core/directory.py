"""A node's share of the name directory: two key trees, and the records that it holds."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from itertools import pairwise
from typing import Final

from routerd.core.errors import ConfigError, DropError
from routerd.core.keys import COPIES, address_of, key_number
from routerd.core.limits import MAX_COPIES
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
ANY_NODE: Final = 2**32 - 1


@dataclass(frozen=True, slots=True, eq=False)
class Directory:
    node: int
    salt: int
    node_count: int
    trees: Sequence[KeyTree]
    records: Mapping[bytes, bytes]
    """Serialized labels, by address."""
    copies: int
    """The most that any record has, or 0 if the trees are not redundant."""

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
        if stored.copies:
            _check_redundancy(config)
        labels = [*stored.records, *stored.spare_records]
        aliases = {alias.address: alias.label for alias in stored.aliases}
        if any(label.epoch != config.epoch for label in (*labels, *aliases.values())):
            raise ConfigError("a name's record is of another epoch")
        by_address = aliases | {address_of(label.name): label for label in labels}
        records = {address: label.SerializeToString() for address, label in by_address.items()}
        return cls(node, stored.salt, stored.node_count, stored.trees, records, stored.copies)

    @property
    def is_redundant(self) -> bool:
        return self.copies > 0

    @property
    def hop_limit(self) -> int:
        """A key leg goes up one spanning tree and down another."""
        return 2 * self.node_count

    def leg(self, address: bytes, copy: int) -> KeyLeg:
        """Return the leg to the holder of one copy of an address's record."""
        return KeyLeg(root=self.trees[copy].root, number=self._number(address, copy))

    def numbers(self, address: bytes) -> list[int]:
        """Return the number of each node that may hold a copy, for a repair to choose from."""
        return [self._number(address, copy) for copy in range(self.copies)]

    def is_authority(self, address: bytes) -> bool:
        """Say whether this node would hold the record if there were one. Few have spares."""
        return any(tree.first == self._number(address, c) for c, tree in enumerate(self.trees))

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

    def _number(self, address: bytes, copy: int) -> int:
        return key_number(self.salt, copy, address, self.node_count)


def _check_redundancy(config: NodeConfig) -> None:
    stored, ports = config.directory, config.ports
    if len(stored.trees) != COPIES or not COPIES <= stored.copies <= MAX_COPIES:
        raise ConfigError(f"redundant trees come as a pair, with {COPIES} to {MAX_COPIES} copies")
    for tree in stored.trees:
        lengths = {len(tree.neighbour_first), len(tree.neighbour_size), len(ports.neighbour)}
        if lengths != {len(ports.peer)}:
            raise ConfigError("a redundant tree must give the place of every neighbour")
        if (tree.root == config.label.node) != (tree.first == 0):
            raise ConfigError("the root of a redundant tree, and no other node, has the number 0")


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
