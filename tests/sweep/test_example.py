"""The scheme in examples/hubs, found as an installed package is."""

import ast
import tomllib
from importlib import import_module

import networkx as nx
import pytest

from routerctl import InputError, Plan
from tests.support import ROOT, routerctl, routerctl_json
from tests.sweep.support import register

EXAMPLE = ROOT / "examples/hubs"


@pytest.fixture(scope="module")
def env(tmp_path_factory):
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    folder = tmp_path_factory.mktemp("site")
    return register(folder, EXAMPLE, project["name"], project["entry-points"])


def test_it_imports_only_public_names():
    trees = [ast.parse(file.read_text()) for file in EXAMPLE.glob("routerd_hubs/*.py")]
    imports = [node for tree in trees for node in tree.body if isinstance(node, ast.ImportFrom)]
    assert {node.module for node in imports} == {"routerctl.schemes", "routerd.core.planners"}
    for node in imports:
        assert {alias.name for alias in node.names} <= set(import_module(node.module).__all__)


def test_it_keeps_its_bound_on_all_pairs(env, tmp_path):
    islands = nx.disjoint_union(nx.gnm_random_graph(30, 45, seed=1), nx.cycle_graph(11))
    lines = [f"{a} {b} {1 + a * b % 9}\n" for a, b in islands.edges]
    (tmp_path / "islands.txt").write_text("".join(lines))
    sources = ["powerlaw:60", "ring:25", tmp_path / "islands.txt"]
    flags = ["--schemes", "hubs,hubs+exact-paper", "-k", "2-4", "--pairs", "all", "--jobs", 1]
    runs = routerctl_json("sweep", *sources, "-o", tmp_path, *flags, env=env)["runs"]
    assert [(r["status"], r["k"], r["lost"]) for r in runs] == [("done", 2, 0)] * 6
    assert 2 < max(run["one_way_max"] for run in runs) <= 3
    assert runs[0]["entries_mean"] < 60 / 4


def test_it_builds_verifies_and_delivers_live(env, tmp_path):
    def command(*args):
        return routerctl_json(*args, env=env, cwd=tmp_path)

    assert command("build", "ring:4", "--scheme", "hubs", "-o", "plan")["bound"]["one_way"] == 3
    offline = command("verify", "plan")
    try:
        routerctl("up", "ring:4", "--scheme", "hubs", "--no-recompute", env=env, cwd=tmp_path)
        live = command("pingall")
    finally:
        routerctl("down", cwd=tmp_path)
    assert (live["pairs"], live["lost"], live["violations"]) == (6, 0, 0)
    assert live["one_way"] == offline["one_way"]

    with pytest.raises(InputError, match="no planner is installed"):  # Not in this process.
        Plan.open(tmp_path / "plan").verify()
