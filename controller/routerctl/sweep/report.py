"""The table that compares schemes on one topology, before it has any markup."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from statistics import fmean, stdev
from typing import NamedTuple

from routerctl.errors import InputError, did_you_mean
from routerctl.sweep.runs import Outcome, Run
from routerctl.sweep.series import Comparison, Series

_NOTHING = "–"


class Column(NamedTuple):
    group: str
    """The heading that it shares with its neighbours, or ""."""
    heading: str
    cell: Callable[[Series], str]


class Table(NamedTuple):
    """All of it is plain text. The first column holds names, and the others numbers."""

    caption: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str]


def _mean(group: str, figure: str, decimals: int, heading: str = "mean") -> Column:
    def cell(series: Series) -> str:
        if not (values := series.values(figure)):
            return _NOTHING
        spread = f" ± {stdev(values):,.{decimals}f}" if len(values) > 1 else ""
        return f"{fmean(values):,.{decimals}f}{spread}"

    return Column(group, heading, cell)


def _largest(group: str, figure: str, decimals: int, heading: str = "max") -> Column:
    def cell(series: Series) -> str:
        values = series.values(figure)
        return f"{max(values):,.{decimals}f}" if values else _NOTHING

    return Column(group, heading, cell)


def _total(figure: str) -> Column:
    return Column("", figure, lambda series: f"{sum(series.values(figure)):,}")


def _size(group: str, name: str, decimals: int = 0) -> list[Column]:
    return [_mean(group, f"{name}_mean", decimals), _largest(group, f"{name}_max", 0)]


def _stretch(group: str, name: str) -> list[Column]:
    return [_mean(group, f"{name}_mean", 3), _largest(group, f"{name}_max", 2)]


_WAYS = {"one_way": "one way", "roundtrip": "round trip"}
_COLUMNS = {
    "entries": _size("entries", "entries", 1),
    "table-bytes": _size("table bytes", "table_bytes"),
    "label-bytes": _size("label bytes", "label_bytes"),
    "header-bytes": _size("header bytes", "header_bytes"),
    "one-way": _stretch("one-way stretch", "one_way"),
    "roundtrip": _stretch("round-trip stretch", "roundtrip"),
    "p99": [_mean("p99", f"{way}_p99", 2, words) for way, words in _WAYS.items()],
    "bounds": [_largest("bound", f"{way}_bound", 1, words) for way, words in _WAYS.items()],
}
_SETTING = [
    Column("", "scheme", lambda series: str(series.variant)),
    Column("", "k", lambda series: str(series.k)),
]
_SEEDS = Column("", "seeds", lambda series: str(len(series.outcomes)))


def columns_named(names: Iterable[str]) -> list[Column]:
    columns = []
    for name in names:
        if name not in _COLUMNS:
            hint = did_you_mean(name, _COLUMNS) or f"; there are {', '.join(_COLUMNS)}"
            raise InputError(f"no column is named {name!r}{hint}")
        columns += _COLUMNS[name]
    return columns


def tabulate(comparison: Comparison, figures: Sequence[Column]) -> Table:
    columns, title = [*_SETTING, *figures], caption(comparison.sample)
    if any(len(series.outcomes) > 1 for series in comparison.series):
        columns.insert(len(_SETTING), _SEEDS)
        title += " Means are over seeds, ± their standard deviation; a max is that of all seeds."
    # Stretch covers only what arrived, so a table never hides what did not.
    if any(o.broke_promise for series in comparison.series for o in series.outcomes):
        columns += [_total("lost"), _total("violations")]
    rows = [[column.cell(series) for column in columns] for series in comparison.series]
    return Table(title, columns, rows, explain(comparison.unfinished))


def explain(unfinished: Iterable[Outcome]) -> list[str]:
    """Say, in a line for each reason, which runs on one topology have no result."""
    groups: dict[tuple[str, str], dict[str, set[int]]] = defaultdict(lambda: defaultdict(set))
    for outcome in unfinished:
        groups[outcome.status, outcome.reason][str(outcome.run.variant)].add(outcome.run.k)
    lines = []
    for (status, reason), variants in groups.items():
        which = (f"{name} (k={','.join(map(str, sorted(ks)))})" for name, ks in variants.items())
        lines.append(f"{status} {', '.join(which)}" + (f": {reason}" if reason else ""))
    return lines


def caption(run: Run) -> str:
    direction = "directed" if run.directed else "undirected"
    return (
        f"{run.topology}: {run.nodes:,} nodes, {run.links:,} links, "
        f"{direction}, weight: {run.weight}; {run.pairs:,} pairs."
    )
