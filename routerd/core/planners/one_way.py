"""`one-way`: as `known-distance`, with a lower bound on the distance that each miss raises."""

from fractions import Fraction
from functools import cache

from routerd.core.planners.offers import final_leg, probe_leg
from routerd.core.table import Table
from routerd.wire.v1.label_pb2 import Label
from routerd.wire.v1.packet_pb2 import Leg


@cache
def probe_factors(last: int) -> tuple[Fraction, ...]:
    """Return how far past the lower bound each probe may guess: the paper's c_0 … c_a."""
    factors = [Fraction(1)]
    for probe in range(1, last + 1):
        factors.append(2 - Fraction(last - probe) / (last + sum(factors)))
    return tuple(factors)


def legs(table: Table, label: Label, distance: int) -> list[Leg]:
    ours, theirs = table.label.pivots, label.pivots
    shared = 0
    while theirs[shared].root not in table.trees:
        shared += 1
    final = final_leg(table, label)
    if shared == 0:
        return [final]

    probes: list[Leg] = []
    at_least = max(ours[level + 1].distance - theirs[level].distance for level in range(shared))
    for probe, factor in enumerate(probe_factors(shared // 2)):
        pivot = ours[2 * probe]
        if 2 * probe + 1 == len(theirs):
            # A top landmark's cluster is everything, so this probe hits.
            return [*probes, probe_leg(pivot)]
        reach = theirs[2 * probe + 1].distance - pivot.distance
        if reach > factor * at_least:
            probes.append(probe_leg(pivot))
            at_least = reach
    return [*probes, final]
