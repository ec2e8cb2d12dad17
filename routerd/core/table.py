"""A NodeConfig, checked once and laid out for forwarding."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from itertools import accumulate, compress, pairwise
from typing import NamedTuple

from google.protobuf.message import DecodeError

from routerd.core.directory import Directory
from routerd.core.errors import ConfigError
from routerd.core.limits import (
    MAX_BYPASS_HOPS,
    MAX_CONFIG_BYTES,
    MAX_K,
    MAX_NAME_BYTES,
    NODE_CONFIG_VERSION,
)
from routerd.wire.v1.label_pb2 import Label, Offer
from routerd.wire.v1.node_config_pb2 import NodeConfig, Ports, Routes, Trees

CHEAPEST_TREE = "cheapest-tree"
SHORTCUTS = "shortcuts"
REDUNDANT_TREES = "redundant-trees"
FEATURES = frozenset({CHEAPEST_TREE, SHORTCUTS, REDUNDANT_TREES})
TREE_DISTANCES = "tree-distances"
SPREADING = "spreading"


class Entry(NamedTuple):
    """A node's place in one tree. node_config.proto explains the fields."""

    first: int
    size: int
    up: int
    heavy: int
    heavy_size: int
    distance: int
    ports: Sequence[int]

    @property
    def is_root(self) -> bool:
        return self.size > 0 and not self.first


class StoredRoute(NamedTuple):
    """A stored way to one node: an address, a detour or a path."""

    root: int
    number: int
    distance: int
    ports: Sequence[int]


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Table:
    """All that a router knows in one epoch."""

    config: NodeConfig
    epoch: int
    hop_limit: int
    node: int
    label: Label
    label_bytes: bytes
    trees: Mapping[int, Entry]
    """By root."""
    forks: Mapping[int, Sequence[int]]
    """By root, where this node's light edges begin. Empty without tree-distances."""
    addresses: Mapping[int, StoredRoute]
    """By target, as are `detours` and `paths`."""
    detours: Mapping[int, StoredRoute]
    paths: Mapping[int, StoredRoute]
    peers: Sequence[str | None]
    """The neighbour behind each port, or None where no packet may leave."""
    shortest_links: Mapping[int, int]
    """The port to each neighbour that has no cheaper way to it."""
    bypasses: Sequence[Sequence[int]]
    """For each port, the ports that lead around its link. Empty where none do."""
    open_links: Set[str]
    """The neighbours to which data may take a link path."""
    directory: Directory
    takes_cheapest_tree: bool
    takes_shortcuts: bool
    prefers_repairs: bool
    spreads_flows: bool

    @classmethod
    def parse(cls, data: bytes) -> Table:
        """Check a serialized NodeConfig whole. Raises nothing but ConfigError."""
        if len(data) > MAX_CONFIG_BYTES:
            raise ConfigError(f"the config is over {MAX_CONFIG_BYTES:,} bytes")
        try:
            config = NodeConfig.FromString(data)
        except DecodeError:
            raise ConfigError("the bytes are not a NodeConfig") from None
        _check_header(config)
        peers, shortest_links = _read_ports(config.ports)
        usable = {port for port, peer in enumerate(peers) if peer is not None}
        table = cls(
            config=config,
            epoch=config.epoch,
            hop_limit=config.hop_limit,
            node=config.label.node,
            label=config.label,
            label_bytes=config.label.SerializeToString(),
            trees=_read_trees(config.table.trees),
            forks=_read_forks(config),
            addresses=_read_routes(config.table.addresses),
            detours=_read_routes(config.table.detours),
            paths=_read_routes(config.table.paths),
            peers=peers,
            shortest_links=shortest_links,
            bypasses=_read_bypasses(config.ports, usable),
            open_links=frozenset(filter(None, [*peers, *config.standby])),
            directory=Directory.read(config, usable),
            takes_cheapest_tree=CHEAPEST_TREE in config.features,
            takes_shortcuts=SHORTCUTS in config.features,
            prefers_repairs=REDUNDANT_TREES in config.features,
            spreads_flows=SPREADING in config.optional_features,
        )
        _check_references(table, usable)
        return table

    @property
    def network_size(self) -> int:
        """A plan for a split network gives each part a directory of its own."""
        return max(self.config.network_size, self.directory.node_count)

    def offer(self, root: int) -> Offer:
        """Return this node's own place in a tree of an undirected graph."""
        entry = self.trees[root]
        return Offer(
            root=root,
            distance=entry.distance,
            number=entry.first,
            ports=entry.ports,
            forks=self.forks.get(root),
        )


def _check_header(config: NodeConfig) -> None:
    if config.format_version != NODE_CONFIG_VERSION:
        raise ConfigError(
            f"the config has format version {config.format_version}, "
            f"and this router reads version {NODE_CONFIG_VERSION}"
        )
    if lacking := set(config.features) - FEATURES:
        raise ConfigError(f"this router lacks the features {sorted(lacking)}")
    if not config.epoch or config.label.epoch != config.epoch:
        raise ConfigError("the config and its label must name the same epoch, other than 0")
    if not 1 <= len(config.label.name.encode()) <= MAX_NAME_BYTES:
        raise ConfigError(f"the node's name must have 1 to {MAX_NAME_BYTES} bytes")
    if not 1 <= config.k <= MAX_K:
        raise ConfigError(f"k must be from 1 to {MAX_K}, not {config.k}")
    if not config.hop_limit:
        raise ConfigError("the config has no hop limit")
    if not config.HasField("table") or not config.HasField("ports"):
        raise ConfigError("the config lacks its table or its ports; it may be cut off")


def _columns(rows: Trees | Routes | Ports, count: int, *names: str) -> Iterator[list[int]]:
    for name in names:
        column = getattr(rows, name)[:] or [0] * count
        if len(column) != count:
            raise ConfigError(f"the column {name!r} has {len(column)} values for {count} rows")
        yield column


def _port_lists(rows: Trees | Routes, count: int) -> list[list[int]]:
    (lengths,) = _columns(rows, count, "length")
    return _split(rows.ports[:], lengths)


def _split(ports: list[int], lengths: list[int]) -> list[list[int]]:
    if sum(lengths) != len(ports):
        raise ConfigError(f"the rows need {sum(lengths)} ports, and {len(ports)} are listed")
    return [ports[start:end] for start, end in pairwise(accumulate(lengths, initial=0))]


def _keys(column: Sequence[int], name: str) -> Sequence[int]:
    keys = column[:]
    if len(set(keys)) != len(keys):
        raise ConfigError(f"the column {name!r} lists a node twice")
    return keys


def _read_trees(trees: Trees) -> dict[int, Entry]:
    roots = _keys(trees.root, "root")
    columns = _columns(trees, len(roots), *Entry._fields[:-1])
    return dict(zip(roots, map(Entry, *columns, _port_lists(trees, len(roots))), strict=True))


def _read_forks(config: NodeConfig) -> dict[int, list[int]]:
    if TREE_DISTANCES not in config.optional_features:
        return {}
    trees = config.table.trees
    (lengths,) = _columns(trees, len(trees.root), "length")
    return dict(zip(trees.root, _split(trees.forks[:], lengths), strict=True))


def _read_routes(routes: Routes) -> dict[int, StoredRoute]:
    if not routes.ByteSize():
        return {}
    targets = _keys(routes.target, "target")
    columns = _columns(routes, len(targets), *StoredRoute._fields[:-1])
    return dict(
        zip(targets, map(StoredRoute, *columns, _port_lists(routes, len(targets))), strict=True)
    )


def _read_ports(ports: Ports) -> tuple[list[str | None], dict[int, int]]:
    names = ports.peer[:]
    if "" in names or len(set(names)) != len(names):
        raise ConfigError("each port needs a neighbour of its own")
    neighbours, inbound_only, shortest = _columns(
        ports, len(names), "neighbour", "inbound_only", "shortest"
    )
    peers = [None if inbound else name for name, inbound in zip(names, inbound_only, strict=True)]
    return peers, {neighbours[port]: port for port in compress(range(len(names)), shortest)}


def _read_bypasses(ports: Ports, usable: Set[int]) -> list[list[int]]:
    (lengths,) = _columns(ports, len(ports.peer), "bypass_length")
    if max(lengths, default=0) > MAX_BYPASS_HOPS:
        raise ConfigError(f"a bypass is longer than {MAX_BYPASS_HOPS} hops")
    bypasses = _split(ports.bypass_ports[:], lengths)
    for port, bypass in enumerate(bypasses):
        if bypass and (bypass[0] == port or bypass[0] not in usable):
            raise ConfigError(f"the bypass of port {port} cannot start by port {bypass[0]}")
    return bypasses


def _check_references(table: Table, usable: Set[int]) -> None:
    used = {entry.up for entry in table.trees.values() if not entry.is_root}
    used |= {entry.heavy for entry in table.trees.values() if entry.heavy_size}
    used |= {path.ports[0] for path in table.paths.values() if path.ports}
    used |= set(table.shortest_links.values())
    if missing := used - usable:
        raise ConfigError(f"the table uses port {min(missing)}, by which no packet can leave")
    if any(entry.heavy_size >= max(entry.size, 1) for entry in table.trees.values()):
        raise ConfigError("a heavy child's subtree is no smaller than its parent's")
    needed = {detour.root for detour in table.detours.values()}
    if table.addresses:
        needed.add(table.node)
    if missing := needed - table.trees.keys():
        raise ConfigError(f"the table has addresses in tree {min(missing)}, but no entry for it")
