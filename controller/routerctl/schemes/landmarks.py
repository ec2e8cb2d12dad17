"""Choosing landmarks. Any choice keeps every bound; a good one makes tables and routes short."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from routerctl.arrays import Ints, runs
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
_GOOD_ENOUGH_PER_LEVEL = (1.2, 1.6)  # For new landmarks, and for those of an earlier plan.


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
    if job.earlier_levels is not None and job.is_repeat and not job.thrift:
        return Landmarks(job.earlier_levels, "kept")
    if not job.caps_tables:
        levels, method = _uncapped(job)
        return Landmarks(after_first_level(job, levels) if after_first_level else levels, method)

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
        good_enough = (
            _GOOD_ENOUGH_PER_LEVEL[method == "kept"] * (job.k + with_balls / 2) * job.unit.max()
        )
        if largest <= good_enough and not job.thrift:
            return tried[-1][1]
    return min(tried, key=lambda result: result[0])[1]


def centre_step(
    job: Job, levels: Ints, cluster_sizes: Callable[[Job, Ints, Ints, int], Ints]
) -> Ints:
    """Promote samples of the nodes whose clusters exceed 4·n^(1/k), until none does.

    This is Thorup and Zwick's. `cluster_sizes` takes the levels, some nodes, and how far to count.
    """
    levels, random = levels.copy(), job.random("centres")
    allowed, wanted = 4 * job.thinning, job.component_size / job.thinning
    offenders = np.arange(job.node_count, dtype=np.int32)
    while len(offenders := offenders[levels[offenders] == 0]):
        sizes = cluster_sizes(job, levels, offenders, int(allowed.max()) + 1)
        offenders = offenders[sizes > allowed[offenders]]
        components = job.components[offenders]
        chance = np.maximum(wanted[offenders], 1) / np.bincount(components)[components]
        levels[offenders[random.random(len(offenders)) < chance]] = 1
    return levels


def _uncapped(job: Job) -> Landmarks:
    method = _method(job)
    if method is None:
        has_hubs = _typical_ball(job, _by_score(job, _betweenness(job))) < _LARGEST_BALL_AMONG_HUBS
        method = "betweenness" if has_hubs else "random"
    levels = _by_score(job, _SCORES[method](job))
    if job.earlier_levels is not None:
        levels = _with_a_top(job, np.where(job.earlier_levels < 0, levels, job.earlier_levels))
    return Landmarks(levels, method)


def _method(job: Job) -> str | None:
    """Return None if it is for the graph to decide."""
    is_measured = job.uses("measured-landmarks") and job.landmark_rate is None
    return job.landmark_method or (None if is_measured else "random")


def _size(job: Job, method: str, capped: Capped) -> float:
    """Among hubs, one more top landmark relieves a few stragglers and costs everybody."""
    is_mean_wanted = method not in ("kept", "spread") and not job.thrift
    return float(capped.entries.max() + is_mean_wanted * capped.entries.mean())


def _candidates(job: Job) -> Iterator[_Candidate]:
    # A component that is no larger than a table might as well have shortest paths.
    is_tiny = job.component_size <= (0 if job.thrift else job.k * job.unit)
    floor = (is_tiny * (job.k - 1)).astype(np.int8)
    if job.earlier_levels is not None:
        yield _Candidate("kept", _with_a_top(job, np.maximum(job.earlier_levels, floor)), 1.6, (2,))

    method = _method(job)
    central = _SCORES.get(method or "", _betweenness)(job)
    ball = _typical_ball(job, _by_score(job, central))
    has_hubs = ball < _LARGEST_BALL_AMONG_HUBS and method != "spread"
    if has_hubs or method in _SCORES:
        seeds = np.maximum(_by_score(job, central, 0.6**job.thrift), floor)
        share = 0.5 if ball < 0.1 else 1.25
        yield _Candidate(method or "betweenness", seeds, share, (0.1, 0.25, 0.5, 0.8, 1.25))
    if method in _SCORES:
        return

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
        wanted = np.round(share * job.component_size / job.thinning**level)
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
        paths, found = np.zeros(job.node_count, np.int64), Search.over(job.forward)
        for turn in turns:
            sources = np.flatnonzero(places == turn).astype(np.int32)
            count_paths_through(job.forward, sources, job.component_size, found, paths)
        return paths

    trees = np.clip(_SAMPLED_PORTS // (len(job.graph.neighbours) + 1), *_SAMPLED_TREES)
    shards = np.array_split(np.arange(trees), 4 if job.node_count > 5000 else 1)
    paths = np.sum(job.workers.map("Measuring the graph", count, shards), axis=0)
    return np.argsort(np.lexsort((job.graph.rank, paths)))


def _core_numbers(job: Job) -> Ints:
    """Rank the nodes by the highest k-core that they are in, and then by degree."""
    graph = job.graph
    degrees, cores = np.diff(graph.starts), np.zeros(job.node_count, np.int64)
    is_left = np.ones(job.node_count, bool)
    while is_left.any():
        core = degrees[is_left].min()
        peeled = np.flatnonzero(is_left & (degrees <= core))
        while len(peeled):
            cores[peeled], is_left[peeled] = core, False
            touched = graph.neighbours[
                runs(graph.starts[peeled], graph.starts[peeled + 1] - graph.starts[peeled])
            ]
            np.subtract.at(degrees, touched, 1)
            peeled = np.unique(touched[is_left[touched] & (degrees[touched] <= core)])
    return cores * job.node_count + graph.rank


_SCORES: dict[str, Callable[[Job], Ints]] = {
    "random": lambda job: job.random("landmarks").permutation(job.node_count),
    "degree": lambda job: job.graph.rank,
    "k-core": _core_numbers,
    "betweenness": _betweenness,
}


def _typical_ball(job: Job, levels: Ints) -> float:
    """Return how many nodes are nearer than any landmark. Next to hubs, there are very few."""
    nodes = np.flatnonzero((job.components == 0) & (levels == 0))
    sample = np.sort(job.random("balls").permutation(nodes)[:_SAMPLED_BALLS])
    unit = float(job.unit.max())
    nearest = list_nearest(job, levels, 0, int(2 * unit), only=sample)
    return len(nearest.members) / max(len(sample), 1) / unit
