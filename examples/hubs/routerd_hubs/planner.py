"""The router's half: from a destination's label to the legs of a header."""

from routerd.core.planners import Label, Leg, Table, final_leg, tree_leg


def legs(table: Table, label: Label, distance: int) -> list[Leg]:
    if address := table.addresses.get(label.node):
        return [tree_leg(table.node, address)]
    # The destination is no farther from its hub than from us, so by the triangle inequality
    # the way through that hub is at most three times the shortest.
    return [final_leg(table, label)]
