"""A faulty scheme from another package gives an error that names it, and no plan."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

import routerctl
from routerctl.schemes import Rows, catalogue, grow_trees, plugins

SOUND = catalogue.find_scheme("roundtrip")


def register(monkeypatch, build):
    scheme = replace(SOUND, name="theirs", build=build)
    entry_point = SimpleNamespace(name="theirs", load=lambda: scheme)
    monkeypatch.setattr(catalogue, "entry_points", lambda **_: [entry_point])


def with_columns(job, **changes):
    tables = SOUND.build(job)
    columns = {n: changes.get(n, lambda c: c)(c) for n, c in tables.trees.columns.items()}
    return replace(tables, trees=Rows(columns, tables.trees.ports))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda job: 1 / 0, "ZeroDivisionError"),
        (lambda job: None, "returned NoneType, not Tables"),
        (lambda job: grow_trees(job, [99]), "IndexError"),
        (lambda job: replace(SOUND.build(job), pivots=Rows()), "pivots has no rows"),
        (lambda job: replace(SOUND.build(job), levels=[0]), "levels has 1 values for 9 nodes"),
        (lambda job: with_columns(job, node=lambda c: c + 1), "trees.node holds 9"),
        (lambda job: with_columns(job, up=lambda c: c / 2), "trees.up must hold one whole"),
        (lambda job: with_columns(job, length=lambda c: c + 1), "do not add up"),
    ],
)
def test_a_faulty_builder(monkeypatch, build, message):
    register(monkeypatch, build)
    monkeypatch.setattr(plugins, "find_planner", lambda name: None)
    with pytest.raises(routerctl.InputError, match=f"builder of 'theirs' failed: .*{message}"):
        routerctl.build("ring:9", scheme="theirs")


def test_a_builder_without_a_planner(monkeypatch):
    register(monkeypatch, SOUND.build)
    with pytest.raises(routerctl.InputError, match="no planner is installed"):
        routerctl.build("ring:9", scheme="theirs")
