"""Arranging outcomes for a table or a plot: by topology, and with a setting's seeds together."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from routerctl.arrays import Floats
from routerctl.errors import InputError, did_you_mean
from routerctl.sweep.folder import Folder
from routerctl.sweep.runs import Outcome, Run, Variant

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Series:
    """The finished runs of one variant at one k on one topology: one for each seed."""

    variant: Variant
    k: int
    outcomes: Sequence[Outcome]
    folder: Folder

    def values(self, figure: str) -> list[float]:
        return [value for o in self.outcomes if (value := o.figures[figure]) is not None]

    def stretches(self, *, one_way: bool) -> Floats:
        """Return every stretch of every seed, sorted. That of a lost packet is infinite."""
        samples = (self.folder.load(outcome.run).samples for outcome in self.outcomes)
        found = np.concatenate([s.one_way.ravel() if one_way else s.roundtrip for s in samples])
        return np.sort(np.where(np.isnan(found), np.inf, found))


@dataclass(frozen=True)
class Comparison:
    """All that one sweep ran on one topology, and so on the same pairs."""

    sample: Run
    """Any of the runs, for what they share."""
    series: Sequence[Series]
    unfinished: Sequence[Outcome]
    all_variants: Sequence[Variant]
    """Of the whole sweep, chosen or not."""


def comparisons(
    paths: Iterable[Path],
    *,
    topologies: Collection[str] = (),
    variants: Collection[Variant] = (),
    ks: Collection[int] = (),
) -> list[Comparison]:
    """Read sweeps, which are never merged. A choice that is left empty keeps everything."""
    swept = [(folder, folder.outcomes()) for folder in map(Folder, paths)]
    runs = [outcome.run for _, outcomes in swept for outcome in outcomes]
    _require_known("topology", topologies, [run.topology for run in runs])
    _require_known("scheme", variants, [run.variant for run in runs])
    _require_known("k", ks, [run.k for run in runs])

    def is_chosen(run: Run) -> bool:
        choices = [(run.topology, topologies), (run.variant, variants), (run.k, ks)]
        return all(not chosen or value in chosen for value, chosen in choices)

    found: list[Comparison] = []
    for folder, outcomes in swept:
        chosen = [outcome for outcome in outcomes if is_chosen(outcome.run)]
        if pending := sum(outcome.status == "pending" for outcome in chosen):
            log.warning("%s: %d of %d runs have not finished", folder.path, pending, len(chosen))
        all_variants = list(dict.fromkeys(outcome.run.variant for outcome in outcomes))
        found += _by_topology(folder, chosen, all_variants)
    if not any(comparison.series for comparison in found):
        raise InputError("there is no finished run to show")
    return found


def _by_topology(
    folder: Folder, outcomes: Iterable[Outcome], all_variants: Sequence[Variant]
) -> Iterator[Comparison]:
    groups: dict[str, list[Outcome]] = defaultdict(list)
    for outcome in outcomes:
        groups[outcome.run.topology].append(outcome)
    for group in groups.values():
        done: dict[tuple[Variant, int], list[Outcome]] = defaultdict(list)
        for outcome in group:
            if outcome.status == "done":
                done[outcome.run.variant, outcome.run.k].append(outcome)
        series = [Series(variant, k, seeds, folder) for (variant, k), seeds in done.items()]
        unfinished = [outcome for outcome in group if outcome.status != "done"]
        yield Comparison(group[0].run, series, unfinished, all_variants)


def _require_known(what: str, chosen: Iterable[object], present: Iterable[object]) -> None:
    known = list(dict.fromkeys(map(str, present)))
    for name in map(str, chosen):
        if name not in known:
            hint = did_you_mean(name, known) or f"; there are {', '.join(known)}"
            raise InputError(f"no run has the {what} {name!r}{hint}")
