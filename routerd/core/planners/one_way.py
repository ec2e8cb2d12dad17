"""`one-way`: as `known-distance`, with a lower bound on the distance that each miss raises."""

from fractions import Fraction
from functools import cache

from routerd.core.planners.offers import choose_offer, cost_through, probe_leg, tree_leg
from routerd.core.table import Table
from routerd.wire.v1.label_pb2 import Label
from routerd.wire.v1.packet_pb2 import Leg


@cache
def probe_factors(last: int) -> tuple[Fraction, ...]:
    """Return how far past the lower bound each probe may guess: the paper's c_0 … c_a."""
    factors = [Fraction(1)]
    for probe in range(1, last + 1):
        factor = 2 - Fraction(last - probe) / (last + sum(factors))
        # Each has twice the digits of the one before. This is far finer than distances can tell.
        factors.append(factor.limit_denominator(2**128))
    return tuple(factors)


def legs(table: Table, label: Label, distance: int) -> list[Leg]:
    ours, theirs = table.label.pivots, label.pivots
    shared = 0
    while theirs[shared].root not in table.trees:
        shared += 1
    offer = choose_offer(table, label, table.trees)
    final = tree_leg(offer.root, offer)
    if shared == 0:
        return [final]

    at_least = max(ours[level + 1].distance - theirs[level].distance for level in range(shared))
    if table.takes_cheapest_tree:
        # Probes guard against a tree that may be too long. Mostly, it provably is not.
        proven = max(at_least, _least_distance(table, label))
        if cost_through(table, offer) <= (2 * len(theirs) - 1) * proven:
            return [final]

    probes: list[Leg] = []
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


def _least_distance(table: Table, label: Label) -> int:
    """Two nodes are at least as far apart as their distances to one root differ."""
    offers = [offer for offer in (*label.pivots, *label.extras) if offer.root in table.trees]
    return max(abs(table.trees[offer.root].distance - offer.distance) for offer in offers)
