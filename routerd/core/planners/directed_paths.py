"""`directed-paths`: the sender's stored path to a pivot, then the label's path from it."""

from routerd.core.planners.offers import choose_offer
from routerd.core.table import Table
from routerd.wire.v1.label_pb2 import Label
from routerd.wire.v1.packet_pb2 import Leg, PortLeg


def legs(table: Table, label: Label, distance: int) -> list[Leg]:
    offer = choose_offer(table, label, table.paths)
    return [Leg(path=PortLeg(ports=[*table.paths[offer.root].ports, *offer.ports]))]
