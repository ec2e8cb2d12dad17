"""`tz`: as `roundtrip`, but a sender reaches its own cluster by its own tree."""

from routerd.core.planners.offers import final_leg, tree_leg
from routerd.core.table import Table
from routerd.wire.v1.label_pb2 import Label
from routerd.wire.v1.packet_pb2 import Leg


def legs(table: Table, label: Label, distance: int) -> list[Leg]:
    if address := table.addresses.get(label.node):
        return [tree_leg(table.node, address)]
    return [final_leg(table, label)]
