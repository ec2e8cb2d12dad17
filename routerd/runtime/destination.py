"""What a sender knows of the way to one name."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

from routerd.core.link_paths import LinkPath
from routerd.wire.v1 import packet_pb2 as wire
from routerd.wire.v1.label_pb2 import Label

# Between two searches for one name. It doubles for as long as they find nothing.
FIRST_SEARCH_PAUSE_S, LONGEST_SEARCH_PAUSE_S = 0.5, 8.0

Route = Label | LinkPath
# These say that a route is broken. Others, such as a full queue, say nothing of it.
BROKEN = frozenset(
    {
        *(wire.REASON_LINK_DOWN, wire.REASON_HOP_LIMIT, wire.REASON_STALE_EPOCH),
        *(wire.REASON_BAD_LEG, wire.REASON_BAD_PORT, wire.REASON_UNKNOWN_TREE),
    }
)


def end_of(route: Route) -> str:
    """Return the name of the node that a route leads to."""
    return route[-1] if isinstance(route, tuple) else route.name


@dataclass(slots=True)
class Destination:
    """One entry of a router's route cache."""

    name: str
    label: Label | None = None
    epoch: int = 0
    """That of the label, or of a miss."""
    missed_s: float = -inf
    """When the directory last said that it has no such name."""
    path: LinkPath = ()
    """While there is one, packets take it instead of the tables."""
    used_s: float = -inf
    proven_s: float = -inf
    """When a packet last crossed by the tables, there and back."""
    watch_s: float = -inf
    """From when the next packet asks for a receipt."""
    distance: int = 0
    session: bool = False
    """Those of the packet that last did. They choose its way, so an echo has them too."""
    is_rechecked: bool = False
    """A task keeps trying the tables, while there is a path."""
    search_s: float = -inf
    """From when it may be searched for again."""
    search_pause_s: float = FIRST_SEARCH_PAUSE_S

    @property
    def is_watch_due(self) -> bool:
        return self.used_s >= self.watch_s

    def back_off(self, now_s: float, least_s: float) -> None:
        """A search has started. Hold the next one back."""
        self.search_s = now_s + max(self.search_pause_s, least_s)
        self.search_pause_s = min(2 * self.search_pause_s, LONGEST_SEARCH_PAUSE_S)

    def reset_back_off(self) -> None:
        self.search_s, self.search_pause_s = -inf, FIRST_SEARCH_PAUSE_S
