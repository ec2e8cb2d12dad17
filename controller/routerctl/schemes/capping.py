"""Promoting landmarks until every table is small, not just the average one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from routerctl.arrays import Floats, Ints, Mask, owners_of, starts_of
from routerctl.schemes.job import Job
from routerctl.schemes.nearest import Nearest, list_nearest

Refine = Callable[[Job, Ints], Ints]

_LAST_SHARE = 1.1
_SAMPLES_PER_LANDMARK = 150
_SWAPS_PER_LANDMARK = 200


class Capped(NamedTuple):
    levels: Ints
    entries: Ints
    """About how many trees each node will be in."""


def cap_tables(
    job: Job,
    seeds: Ints,
    share: float,
    budgets: Sequence[float],
    *,
    spread: bool = False,
    with_balls: bool = False,
    after_first_level: Refine | None = None,
) -> list[Capped]:
    """Raise the seeds' levels, from the bottom up, and return one result for each budget.

    A node may be in `share`·n^(1/k) trees of each level but the last two. The level below the
    top then gets whatever is left of `budget`·n^(1/k), since most nodes do not use all of it.
    """
    levels = seeds
    used: Ints = np.zeros(job.node_count, np.int64)

    def promote(level: int, nearest: Nearest, allowed: Ints) -> Capped:
        if with_balls and level == 0:
            promoted, sizes = _cap_balls(job, nearest, allowed)
        else:
            promoted = nearest.cap(allowed, job.graph.rank)
            sizes = nearest.sizes(promoted)
        raised = levels + promoted
        if after_first_level and level == 0:
            raised = after_first_level(job, raised)
        return Capped(raised, used + sizes)

    for level in range(job.k - 2):
        allowed = _whole(share * job.unit)
        if spread and level:
            levels = _spread(job, levels, level, 0.9 * share)
        levels, used = promote(level, list_nearest(job, levels, level, _width(allowed)), allowed)

    if spread:
        levels = _spread(job, levels, job.k - 2, _LAST_SHARE)
    allowances = [np.maximum(_whole(budget * job.unit) - used, 1) for budget in budgets]
    nearest = list_nearest(job, levels, job.k - 2, max(map(_width, allowances)))
    results = []
    for allowed in allowances:
        raised, below_top = promote(job.k - 2, nearest, allowed)
        tops = np.bincount(job.components, raised == job.k - 1).astype(np.int64)
        results.append(Capped(raised, below_top + tops[job.components]))
    return results


def _spread(job: Job, levels: Ints, level: int, share: float) -> Ints:
    """Cap a level for a sample of the nodes. That is cheap enough to do well, and does most."""
    if job.graph.directed:
        return levels
    allowed = _whole(share * job.unit)
    expected = (levels == level).sum() / allowed.max()
    sample = job.random("spread").permutation(job.node_count)[
        : int(_SAMPLES_PER_LANDMARK * expected)
    ]
    nearest = list_nearest(job, levels, level, _width(allowed), only=np.sort(sample))
    return levels + nearest.cap(allowed, job.graph.rank, swaps=_SWAPS_PER_LANDMARK)


def _whole(allowance: Floats) -> Ints:
    return np.maximum(allowance.astype(np.int64), 1)


def _width(allowed: Ints) -> int:
    """Longer than allowed, to see who is over, and which members tie at the limit."""
    return int(allowed.max() * 1.15) + 1


def _cap_balls(job: Job, nearest: Nearest, allowed: Ints) -> tuple[Mask, Ints]:
    """Cap a node's load in `directed`: the balls that it is in, and its own strict ball."""
    promoted = nearest.cap(allowed * 2 // 3, job.graph.rank, with_ties=True)
    while True:
        sizes = nearest.sizes(promoted, with_ties=True)
        members = nearest.first(sizes)
        load = np.bincount(members, minlength=job.node_count)
        load += np.maximum(nearest.sizes(promoted) - 1, 0)
        overloaded = load > allowed
        if not overloaded.any():
            return promoted, load
        # One promotion relieves a whole ball, so take only the worst node of each.
        urgency = load * job.node_count + job.graph.rank
        owners = owners_of(starts_of(sizes))
        worst = urgency.copy()
        np.maximum.at(worst, owners, urgency[members] * overloaded[members])
        promoted |= overloaded & (worst == urgency)
