"""Planners: each turns a destination's label into legs, from the sender's table alone.

A planner in another package needs only the names in `__all__`. Of a `Table`, it may read `node`,
`label`, `trees`, `addresses`, `detours` and `paths`.
"""

from __future__ import annotations

from collections.abc import Callable

from routerd.core.errors import ConfigError
from routerd.core.planners import directed, directed_paths, known_distance, one_way, roundtrip, tz
from routerd.core.planners.offers import final_leg, tree_leg
from routerd.core.table import Table
from routerd.wire.v1.label_pb2 import Label
from routerd.wire.v1.packet_pb2 import Leg

__all__ = ["Label", "Leg", "Planner", "Table", "final_leg", "tree_leg"]

Planner = Callable[[Table, Label, int], list[Leg]]
"""Takes the sender's table, the destination's label, and their distance (0 if unknown).

It raises LookupError for a label that it cannot use.
"""

ENTRY_POINT_GROUP = "routerd.planners"

_BUILT_IN: dict[str, Planner] = {
    "roundtrip": roundtrip.legs,
    "one-way": one_way.legs,
    "known-distance": known_distance.legs,
    "directed": directed.legs,
    "directed-paths": directed_paths.legs,
    "tz": tz.legs,
    "shortest": roundtrip.legs,
}
_installed: dict[str, Planner] = {}


def find_planner(scheme: str) -> Planner:
    """Return the planner of a scheme of ours, or of one that another package registers."""
    if planner := _BUILT_IN.get(scheme) or _installed.get(scheme):
        return planner
    from importlib.metadata import entry_points  # Slow to import, and seldom needed.

    for entry_point in entry_points(group=ENTRY_POINT_GROUP, name=scheme):
        try:
            _installed[scheme] = entry_point.load()
        except Exception as error:
            raise ConfigError(f"the planner of {scheme!r} failed to load: {error}") from error
        return _installed[scheme]
    raise ConfigError(f"no planner is installed for the scheme {scheme!r}")
