"""The offline commands, as a script runs them."""

import json
import os
import subprocess
import sys

import pytest

from routerd.core.table import Table
from tests.support import routerctl, routerctl_json

LINKS = "a,b,cost\nNew York,Oslo,1.5\nOslo,[red]x,2\n[red]x,Rome,1\nRome,New York,9\nu,v,1\n"


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    path = tmp_path_factory.mktemp("plan") / "a.plan"
    built = routerctl_json("build", "-", "-o", path, stdin=LINKS.replace("a,b", "from,to"))
    assert {name: built[name] for name in ("scheme", "k", "seed", "nodes", "links", "bound")} == {
        "scheme": "roundtrip",
        "k": 2,
        "seed": 0,
        "nodes": 6,
        "links": 5,
        "bound": {"roundtrip": 3, "one_way": 5},
    }
    assert all(
        built[size].keys() == {"mean", "max"} for size in ("entries", "table_bytes", "label_bytes")
    )
    return path


def test_route_prints_a_line_for_each_pair(plan):
    pairs = "New York\tRome\nu u\nu Oslo\n"
    done = routerctl("route", plan, "--pairs-file", "-", "--json", stdin=pairs, status=1)
    assert list(map(json.loads, done.stdout.splitlines())) == [
        {"src": "New York", "dst": "Rome", "delivered": True, "cost": 4.5}
        | {"path": ["New York", "Oslo", "[red]x", "Rome"]},
        {"src": "u", "dst": "u", "delivered": True, "path": ["u"], "cost": 0},
        {"src": "u", "dst": "Oslo", "delivered": False, "path": ["u"], "cost": None}
        | {"reason": "other_component"},
    ]


def test_route_explains_each_hop(plan):
    lines = routerctl("route", plan, "Oslo", "Rome", "--explain").stdout.splitlines()
    assert lines[0] == "Oslo → [red]x → Rome  (cost 3)"
    assert len(lines) == 4


def test_verify(plan):
    result = routerctl_json("verify", plan, "--pairs", "all", "--handshake")
    assert (result["pairs"], result["lost"], result["violations"]) == (7, 0, 0)
    assert result["one_way"] == result["roundtrip"] == {"mean": 1, "p99": 1, "max": 1}
    assert result["bound"] == {"roundtrip": 3, "one_way": 3}
    assert "3 pairs, each both ways: 0 lost" in routerctl("verify", plan, "--pairs", 3).stdout


def test_inspect_and_export_show_the_same_table(plan, tmp_path):
    routerctl("export", plan, "Oslo", "-o", tmp_path / "oslo.pb")
    table = Table.parse((tmp_path / "oslo.pb").read_bytes())
    node = routerctl_json("inspect", plan, "Oslo")
    assert (table.label.name, table.peers) == ("Oslo", ["New York", "[red]x"])
    assert node["entries"] == len(node["trees"]) == len(table.trees)
    assert "[red]x" in routerctl("inspect", plan, "Oslo").stdout
    assert "level 1: New York, Oslo" in routerctl("inspect", plan).stdout


def test_schemes_gives_the_bounds_at_any_k():
    bounds = {s["name"]: s["bound"] for s in routerctl_json("schemes", "-k", 4)}
    assert bounds["one-way"] == {"roundtrip": 9, "one_way": 9}
    assert bounds["directed-paths"] == {"roundtrip": 7, "one_way": None}
    assert bounds["directed"] is None
    assert "known-distance" in routerctl("schemes").stdout


@pytest.mark.parametrize(
    ("arguments", "stdin", "message"),
    [
        (["route", "PLAN", "Olso", "Rome"], "", "did you mean 'Oslo'"),
        (["route", "PLAN", "Oslo"], "", "SRC and DST"),
        (["route", "PLAN", "--pairs-file", "-"], "u v\nNew York Oslo", "line 2: expected SRC DST"),
        (["route", "PLAN", "u", "v", "--distance", "1"], "", "takes no distance"),
        (["verify", "PLAN", "--pairs", "many"], "", "a number or all"),
        (["verify", "PLAN", "--pairs", "0"], "", "at least 1"),
        (["verify", "missing.plan"], "", "missing.plan: No such file"),
        (["verify", __file__], "", "this is not a plan"),
        (["export", "PLAN", "u", "-o", "PLAN"], "", "would destroy the input"),
        (["build", "ring:5", "-o", "nowhere/a.plan"], "", "there is no folder 'nowhere'"),
    ],
)
def test_bad_input_names_the_cause(plan, arguments, stdin, message):
    arguments = [plan if argument == "PLAN" else argument for argument in arguments]
    done = routerctl(*arguments, stdin=stdin, status=2)
    assert message in done.stderr
    assert not done.stdout


def test_a_forgotten_plan_is_pointed_out(tmp_path):
    assert "`routerctl build`" in routerctl("route", "a", "b", "c", cwd=tmp_path, status=2).stderr


def test_quoted_names_and_a_terminal_without_unicode(plan):
    pair, plain = '"New York" Oslo', {"PYTHONIOENCODING": "ascii"}
    done = routerctl("route", plan, "--pairs-file", "-", stdin=pair, env=plain)
    assert done.stdout == "New York \\u2192 Oslo  (cost 1.5)\n"


def test_a_closed_pipe_is_no_lost_packet(plan):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "routerctl", "route", plan, "u", "v"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")
