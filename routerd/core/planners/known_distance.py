"""`known-distance`: the distance tells the sender which of its own pivots knows the way."""

from routerd.core.planners.offers import final_leg, probe_leg
from routerd.core.table import Table
from routerd.wire.v1.label_pb2 import Label
from routerd.wire.v1.packet_pb2 import Leg


def legs(table: Table, label: Label, distance: int) -> list[Leg]:
    ours, theirs = table.label.pivots, label.pivots
    final = final_leg(table, label)
    level = 0
    while distance and theirs[level].root not in table.trees:
        if theirs[level + 1].distance > ours[level].distance + distance:
            # The probe can only miss if the distance was wrong.
            return [probe_leg(ours[level]), final]
        level += 1
    return [final]
