"""`roundtrip`: one leg, in the tree of a pivot of the destination.

With k = 1 that is the destination's own tree, which makes this the planner of `shortest` too.
"""

from routerd.core.planners.offers import final_leg
from routerd.core.table import Table
from routerd.wire.v1.label_pb2 import Label
from routerd.wire.v1.packet_pb2 import Leg


def legs(table: Table, label: Label, distance: int) -> list[Leg]:
    return [final_leg(table, label)]
