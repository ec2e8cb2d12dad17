"""Choosing landmarks. Any choice keeps every bound; a good one makes tables and routes short."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from routerctl.arrays import Ints
from routerctl.schemes.capping import Capped, Refine, cap_tables
from routerctl.schemes.job import Job
from routerctl.schemes.kernels.greedy import count_paths_through
from routerctl.schemes.kernels.search import Search
from routerctl.schemes.nearest import list_nearest

_SAMPLED_TREES = (16, 64)  # The least and the most: small graphs can afford more.
_SAMPLED_PORTS = 2_000_000
_SAMPLED_BALLS = 300
# Sizes below are in units of n^(1/k): what one level of random landmarks adds to a mean table.
_LARGEST_BALL_AMONG_HUBS = 0.5
_GOOD_ENOUGH_PER_LEVEL = {"betweenness": 1.2, "spread": 1.2, "kept": 1.6}


class Landmarks(NamedTuple):
    levels: Ints
    method: str


class _Candidate(NamedTuple):
    method: str
    seeds: Ints
    share: float
    """Of a table, for each level below the last two."""
    last_shares: tuple[float, ...]
    """To try for the level below the top."""


def choose_landmarks(
    job: Job, *, with_balls: bool = False, after_first_level: Refine | None = None
) -> Landmarks:
    """Cap the tables from one candidate after another, until they are small enough."""
    if job.given_levels is not None:
        return Landmarks(job.given_levels, "given")
    if job.k == 1:
        return Landmarks(np.zeros(job.node_count, np.int8), "all nodes")
    if job.exact_paper:
        levels = _by_score(job, job.random("landmarks").permutation(job.node_count))
        if job.earlier_levels is not None:
            levels = _with_a_top(job, np.where(job.earlier_levels < 0, levels, job.earlier_levels))
        return Landmarks(after_first_level(job, levels) if after_first_level else levels, "random")

    cap = partial(cap_tables, job, with_balls=with_balls, after_first_level=after_first_level)
    tried: list[tuple[int, Landmarks]] = []
    for method, seeds, share, last_shares in _candidates(job):
        # Few nodes fill their share of every level, so the total can be less than the sum.
        budgets = [0.85 * share * (job.k - 2) + last for last in last_shares]
        capped = min(
            cap(seeds, share, budgets, spread=method == "spread"), key=partial(_size, job, method)
        )
        largest = int(capped.entries.max())
        tried.append((largest, Landmarks(capped.levels, method)))
        good_enough = _GOOD_ENOUGH_PER_LEVEL[method] * (job.k + with_balls / 2) * job.unit.max()
        if largest <= good_enough and not job.thrift:
            return tried[-1][1]
    return min(tried, key=lambda result: result[0])[1]


def _size(job: Job, method: str, capped: Capped) -> float:
    """Among hubs, one more top landmark relieves a few stragglers and costs everybody."""
    is_mean_wanted = method == "betweenness" and not job.thrift
    return float(capped.entries.max() + is_mean_wanted * capped.entries.mean())


def _candidates(job: Job) -> Iterator[_Candidate]:
    # A component that is no larger than a table might as well have shortest paths.
    is_tiny = job.component_size <= (0 if job.thrift else job.k * job.unit)
    floor = (is_tiny * (job.k - 1)).astype(np.int8)
    if job.earlier_levels is not None:
        yield _Candidate("kept", _with_a_top(job, np.maximum(job.earlier_levels, floor)), 1.6, (2,))

    central = _betweenness(job)
    ball = _typical_ball(job, _by_score(job, central))
    has_hubs = ball < _LARGEST_BALL_AMONG_HUBS
    if has_hubs:
        seeds = np.maximum(_by_score(job, central, 0.6**job.thrift), floor)
        share = 0.5 if ball < 0.1 else 1.25
        yield _Candidate("betweenness", seeds, share, (0.1, 0.25, 0.5, 0.8, 1.25))

    # On road maps the central nodes crowd along the highways. Capping alone spreads landmarks.
    is_top = _by_score(job, central, 0.5 if has_hubs and not job.thrift else 0) == job.k - 1
    # A node with more neighbours than a table holds would be promoted in any case, but slowly.
    is_hub = np.diff(job.graph.starts) > 4 * job.unit
    seeds = np.where(is_top, job.k - 1, np.maximum(floor, is_hub)).astype(np.int8)
    for share in (1.25, 1.0, 1.6) if job.k > 2 else (1.25,):
        yield _Candidate("spread", seeds, share, (0.6, 0.75, 0.9, 1.05, 1.2, 1.35, 1.5, 1.7))


def _by_score(job: Job, score: Ints, share: float = 1) -> Ints:
    """Give the best `share`·n^(1−i/k) nodes of each component level i, and at least one."""
    places, levels = job.places(score), np.zeros(job.node_count, np.int8)
    for level in range(1, job.k):
        wanted = np.round(share * job.component_size / job.unit**level)
        levels += places < np.maximum(wanted, 1)
    return levels


def _with_a_top(job: Job, levels: Ints) -> Ints:
    """Raise each component's highest landmark to the top, if it is not there."""
    is_highest = job.places(levels.astype(np.int64) * job.node_count + job.graph.rank) == 0
    return np.where(is_highest, job.k - 1, levels).astype(np.int8)


def _betweenness(job: Job) -> Ints:
    """Rank the nodes by how many shortest paths from sampled sources pass through them."""
    places = job.places(job.random("betweenness").permutation(job.node_count))

    def count(turns: Ints) -> Ints:
        paths, found = np.zeros(job.node_count, np.int64), Search.over(job.graph)
        for turn in turns:
            sources = np.flatnonzero(places == turn).astype(np.int32)
            count_paths_through(job.graph, sources, job.component_size, found, paths)
        return paths

    trees = np.clip(_SAMPLED_PORTS // (len(job.graph.neighbours) + 1), *_SAMPLED_TREES)
    shards = np.array_split(np.arange(trees), 4 if job.node_count > 5000 else 1)
    paths = np.sum(job.workers.map("Measuring the graph", count, shards), axis=0)
    return np.argsort(np.lexsort((job.graph.rank, paths)))


def _typical_ball(job: Job, levels: Ints) -> float:
    """Return how many nodes are nearer than any landmark. Next to hubs, there are very few."""
    nodes = np.flatnonzero((job.components == 0) & (levels == 0))
    sample = np.sort(job.random("balls").permutation(nodes)[:_SAMPLED_BALLS])
    unit = float(job.unit.max())
    nearest = list_nearest(job, levels, 0, int(2 * unit), only=sample)
    return len(nearest.members) / max(len(sample), 1) / unit
