"""Choosing landmarks. Any choice keeps every bound; a good one makes tables and routes short."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from routerctl.arrays import Ints
from routerctl.schemes.capping import Refine, cap_tables
from routerctl.schemes.job import Job


class Landmarks(NamedTuple):
    levels: Ints
    method: str


def choose_landmarks(
    job: Job, *, with_balls: bool = False, after_first_level: Refine | None = None
) -> Landmarks:
    if job.given_levels is not None:
        return Landmarks(job.given_levels, "given")
    if job.k == 1:
        return Landmarks(np.zeros(job.node_count, np.int8), "all nodes")
    if job.exact_paper:
        levels = _by_score(job, job.random("landmarks").permutation(job.node_count))
        return Landmarks(after_first_level(job, levels) if after_first_level else levels, "random")
    seeds = _by_score(job, job.graph.rank)
    budgets = [(job.k - 1) * 1.25]
    return Landmarks(
        cap_tables(
            job, seeds, 1.25, budgets, with_balls=with_balls, after_first_level=after_first_level
        )[0].levels,
        "degree",
    )


def _by_score(job: Job, score: Ints, share: float = 1) -> Ints:
    """Give the best `share`·n^(1−i/k) nodes of each component level i, and at least one."""
    places, levels = job.places(score), np.zeros(job.node_count, np.int8)
    for level in range(1, job.k):
        wanted = np.round(share * job.component_size / job.unit**level)
        levels += places < np.maximum(wanted, 1)
    return levels
