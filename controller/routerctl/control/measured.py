"""What has been learned from a network's routers, and is kept so that no command need ask again."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from heapq import nlargest

from routerd.wire.v1.control_pb2 import Status

# A route may be longer than the shortest, and a look-up and a handshake may come before it.
_ROUND_TRIPS_PER_SEND = 3
# With the usual 5 s, the longest that a router waits for a receipt.
MAX_WIRE_S = 55.0
_NEGLIGIBLE_S = 0.1


@dataclass(frozen=True)
class Measured:
    """The features that every router has, and how slow the links are."""

    features: list[str] = field(default_factory=list)
    wire_s: float = 0.0
    """How long the links' delays may keep a packet and its answer under way."""
    relayed: list[str] = field(default_factory=list)
    """The routers that were last reached through others."""

    def updated(self, statuses: Mapping[str, Status], members: Collection[str]) -> Measured:
        """Only the word of all members adds a feature, or shortens the time."""
        is_whole = bool(members) and all(name in statuses for name in members)
        lists = [status.features for status in statuses.values()]
        features = set(lists[0] if is_whole else self.features).intersection(*lists)
        round_trips_s = {
            (min(name, link.peer), max(name, link.peer)): link.rtt_ms / 1000
            for name, status in statuses.items()
            for link in status.links
        }
        found_s = wire_s(round_trips_s)
        has_grown = found_s > 1.25 * self.wire_s + _NEGLIGIBLE_S
        has_shrunk = is_whole and found_s < self.wire_s / 2 - _NEGLIGIBLE_S
        kept_s = found_s if has_grown or has_shrunk else self.wire_s
        return replace(self, features=sorted(features), wire_s=kept_s)


def wire_s(round_trips_s: Mapping[tuple[str, str], float]) -> float:
    """Return `Measured.wire_s` for links with these round trips, should the slowest be in a row."""
    if not any(round_trips_s.values()):  # Links without hellos measure nothing.
        return 0.0
    longest_s = sum(nlargest(_most_hops(round_trips_s), round_trips_s.values()))
    return round(min(_ROUND_TRIPS_PER_SEND * longest_s, MAX_WIRE_S), 3)


def _most_hops(links: Collection[tuple[str, str]]) -> int:
    """Return a bound on the diameter: twice the depth of a breadth-first search."""
    neighbours, most = defaultdict(list), 0
    for a, b in links:
        neighbours[a].append(b)
        neighbours[b].append(a)
    seen = set[str]()
    for root in neighbours:
        level, depth = {root} - seen, -1
        while level:
            seen |= level
            level, depth = {n for node in level for n in neighbours[node]} - seen, depth + 1
        most = max(most, 2 * depth)
    return most
