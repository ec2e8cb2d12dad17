"""What a sweep runs, what it writes, and what it takes from an earlier one."""

import json
import re

import networkx as nx
import pytest

import routerctl as api
from routerctl import InputError
from routerctl.cli.main import app
from routerctl.sweep.folder import Folder
from routerctl.sweep.grid import every_variant, name_sources
from routerctl.sweep.measure import peak_bytes
from routerctl.sweep.pools import LocalPool
from routerctl.sweep.running import sweep
from routerctl.sweep.spreadsheet import as_text
from tests.support import routerctl_json
from tests.sweep.support import InlinePool, grid_of, read_csv, sweep_inline

ONE_WAY_RING = nx.cycle_graph(7, nx.DiGraph)


def settings(outcomes):
    return [(str(o.run.variant), o.run.k, o.run.seed, o.reason) for o in outcomes]


def test_the_command_gives_the_figures_of_build_and_verify(tmp_path):
    schemes = "roundtrip,roundtrip+handshake,roundtrip+exact-paper,shortest"
    flags = ["--schemes", schemes, "-k", "2-3", "--seeds", "4,5", "--pairs", 40, "--pair-seed", 9]
    said = routerctl_json("sweep", "grid:6x7", "-o", tmp_path, *flags, "--jobs", 2)

    rows = read_csv(tmp_path / "runs.csv")
    assert said["done"] == len(rows) == 3 * 2 * 2 + 1
    assert [run["run"] for run in said["runs"]] == [row["run"] for row in rows]
    for row in rows:
        options = {name: int(row[name]) for name in ("k", "seed", "exact_paper")}
        plan = api.build("grid:6x7", scheme=row["scheme"], **options)
        found = plan.verify(40, seed=9, handshake=row["handshake"] == "1")
        assert float(row["entries_mean"]) == plan.summary()["entries"]["mean"]
        assert int(row["label_bytes_max"]) == plan.summary()["label_bytes"]["max"]
        assert float(row["header_bytes_mean"]) == found.header_bytes.mean
        assert float(row["one_way_mean"]) == found.one_way.mean
        assert float(row["roundtrip_max"]) == found.roundtrip.max
        assert float(row["one_way_bound"]) == found.bound.one_way


def test_the_columns_that_scripts_rely_on(tmp_path):
    sweep_inline(tmp_path, "ring:5")
    run = "run,topology,scheme,exact_paper,handshake,k,seed,"
    assert {f.stem: f.read_text().splitlines()[0] for f in tmp_path.glob("*.csv")} == {
        "runs": "run,topology,nodes,links,directed,weight,scheme,exact_paper,handshake,k,seed,"
        "pairs,pair_seed,topology_digest,code_digest,status,reason,entries_mean,entries_max,"
        "table_bytes_mean,table_bytes_max,label_bytes_mean,label_bytes_max,header_bytes_mean,"
        "header_bytes_max,one_way_mean,one_way_p99,one_way_max,one_way_bound,roundtrip_mean,"
        "roundtrip_p99,roundtrip_max,roundtrip_bound,lost,violations",
        "pairs": run + "src,dst,distance,cost,stretch,distance_back,cost_back,stretch_back,"
        "roundtrip_stretch",
        "nodes": run + "node,level,ports,entries,table_bytes,label_bytes",
    }


def test_every_run_has_the_same_pairs_with_costs_in_the_graphs_units(tmp_path):
    graph = nx.DiGraph(nx.circulant_graph(20, [1, 5]))
    for a, b in graph.edges:
        graph[a][b]["weight"] = 0.25 + (3 * a + b) % 7
    swept = sweep_inline(tmp_path, {"g": graph}, "directed directed-paths", seeds=[0, 1])

    pairs, nodes, seen = read_csv(tmp_path / "pairs.csv"), read_csv(tmp_path / "nodes.csv"), set()
    for run in (outcome.run for outcome in swept.outcomes):
        plan = api.build(graph, scheme=run.scheme, seed=run.seed)
        rows = [row for row in pairs if row["run"] == run.id]
        seen.add(tuple((row["src"], row["dst"]) for row in rows))
        for row in rows:
            a, b = int(row["src"]), int(row["dst"])
            shortest = nx.dijkstra_path_length(graph, a, b), nx.dijkstra_path_length(graph, b, a)
            costs = plan.route(a, b).cost, plan.route(b, a).cost
            assert (float(row["distance"]), float(row["distance_back"])) == shortest
            assert (float(row["cost"]), float(row["cost_back"])) == costs
            assert float(row["roundtrip_stretch"]) == pytest.approx(sum(costs) / sum(shortest))
        entries = [int(row["entries"]) for row in nodes if row["run"] == run.id]
        assert entries == plan.per_node("entries").tolist()
    assert [len(pairs) for pairs in seen] == [30]


def test_what_does_not_apply_is_skipped_and_shortest_runs_once():
    grid = grid_of({"g": ONE_WAY_RING}, "tz directed shortest", ks=[3, 4], seeds=[5, 6])
    assert settings(grid.outcomes()) == [
        *(("tz", k, seed, "needs an undirected graph") for k in (3, 4) for seed in (5, 6)),
        *(("directed", 3, seed, "") for seed in (5, 6)),
        *(("directed", 4, seed, "takes k 1 to 3") for seed in (5, 6)),
        ("shortest", 1, 5, ""),
    ]
    assert settings(grid_of({"g": nx.path_graph(3, nx.DiGraph)}, "directed").outcomes()) == [
        ("directed", 2, 0, "no two nodes can reach each other")
    ]


def test_every_scheme_and_handshake_runs_by_default(tmp_path):
    names = [str(variant) for variant in every_variant()]
    assert {"roundtrip", "roundtrip+handshake", "known-distance", "shortest"} <= set(names)
    outcomes = sweep_inline(tmp_path, "grid:4x4", " ".join(names)).outcomes
    assert {(o.status, o.broke_promise) for o in outcomes} == {("done", False)}


def test_a_run_that_cannot_fit_is_skipped_until_it_can(tmp_path):
    grid, pool = grid_of("grid:12x12", "roundtrip shortest"), InlinePool()
    pool.most_bytes = peak_bytes(grid.outcomes()[0].run, grid.topologies["grid:12x12"])
    small, large = sweep(grid, Folder(tmp_path), pool).outcomes
    assert (small.status, large.status) == ("done", "skipped")
    assert "GB of memory" in read_csv(tmp_path / "runs.csv")[1]["reason"]

    again = sweep(grid, Folder(tmp_path), InlinePool())
    assert (again.reused, again.outcomes[1].status) == (1, "done")


@pytest.mark.parametrize(("room_for", "at_once"), [(1.9, 1), (2.1, 2)])
def test_parallel_runs_share_the_memory(tmp_path, room_for, at_once):
    class Watched(LocalPool):
        running = most = 0

        def start(self, *args):
            super().start(*args)
            self.running += 1
            self.most = max(self.most, self.running)

        def next_finished(self):
            self.running -= 1
            return super().next_finished()

    grid = grid_of("ring:9", seeds=[0, 1, 2])
    each = peak_bytes(grid.outcomes()[0].run, grid.topologies["ring:9"])
    pool = Watched(jobs=3, memory_bytes=int(each * room_for))
    outcomes = sweep(grid, Folder(tmp_path), pool).outcomes
    assert [(outcome.status, outcome.reason) for outcome in outcomes] == [("done", "")] * 3
    assert pool.most == at_once


def ring(weight=1, last="z"):
    graph = nx.cycle_graph([*"abcdefghijk", last])
    nx.set_edge_attributes(graph, 1, "weight")
    graph["a"]["b"]["weight"] = weight
    return graph


@pytest.mark.parametrize(
    "change",
    [
        {"topologies": {"g": ring(weight=5)}},
        {"topologies": {"g": ring(last="y")}},
        {"schemes": "roundtrip+exact-paper"},
        {"schemes": "roundtrip+handshake"},
        {"ks": [3]},
        {"seeds": [1]},
        {"pairs": 31},
        {"pair_seed": 1},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_change_reuses_nothing_and_loses_nothing(tmp_path, change):
    first = {"topologies": {"g": ring()}}
    sweep_inline(tmp_path / "old", **first)
    assert sweep_inline(tmp_path / "old", **first | change).reused == 0
    sweep_inline(tmp_path / "new", **first | change)
    for name in ("runs.csv", "pairs.csv", "nodes.csv"):
        assert (tmp_path / "old" / name).read_bytes() == (tmp_path / "new" / name).read_bytes()
    assert sweep_inline(tmp_path / "old", **first).reused == 1


def test_tables_of_an_earlier_sweep_do_not_stay(tmp_path):
    sweep_inline(tmp_path, "ring:5")
    sweep(grid_of("ring:6"), Folder(tmp_path), InlinePool())
    assert [file.name for file in tmp_path.glob("*.csv")] == ["runs.csv"]


def test_a_damaged_result_is_never_believed(tmp_path):
    (outcome,) = sweep_inline(tmp_path, "ring:5").outcomes
    (file,) = tmp_path.glob("runs/*")
    whole, folder = file.read_bytes(), Folder(tmp_path)
    for at in range(0, len(whole), 7):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :]):
            file.write_bytes(damaged)
            (found,) = folder.outcomes()
            assert found.status == "pending" or found == outcome
    file.write_bytes(whole[:100])
    assert sweep_inline(tmp_path, "ring:5") == ([outcome], 0)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("nodes.csv", "mine", "is not from a sweep"),
        ("sweep.json", "[1", "is damaged"),
        ("sweep.json", json.dumps({"format_version": 2}), "format version 2"),
    ],
)
def test_files_of_others_are_left_alone(tmp_path, name, content, cause):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=cause):
        sweep_inline(tmp_path, "ring:5")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {name: content}


@pytest.mark.parametrize("edit", [('"nodes": 5', '"nodes": null'), ('"done"', '"fine"')])
def test_an_edited_index_is_refused(tmp_path, edit):
    sweep_inline(tmp_path, "ring:5")
    folder = Folder(tmp_path)
    folder.index.write_text(folder.index.read_text().replace(*edit))
    with pytest.raises(InputError, match="is damaged"):
        folder.outcomes()


def test_one_sweep_at_a_time(tmp_path):
    with Folder(tmp_path).writing(), pytest.raises(InputError, match="another sweep"):
        sweep_inline(tmp_path, "ring:5")


def test_files_that_share_a_name_keep_their_paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for file in map(tmp_path.joinpath, ("a/g", "b/g", "b/h")):
        file.parent.mkdir(exist_ok=True)
        file.touch()
    sources = ["a/g", "b/g", "b/h", "b/h", "topohub:topozoo/Abilene"]
    assert list(name_sources(sources)) == ["a/g", "b/g", "h", "topohub:topozoo/Abilene"]


RISKY = ["=1+1", "+1", "-2", "@SUM(A1)", " =1", "\t=1", "#N/A", "'a", "TRUE", "007", "1e5", "1.10"]
RISKY += ["1,000", "3-4", "1/2", "12:30", "5 pm", "50%", "$5", "(7)", "SEPT2", "1-Mar", "9" * 16]
SAFE = ["0", "7018", "Oslo", "May", "e1", "r1", "a=b", "a;=1", 'a "b", c', "Zürich", "grid:3x3"]


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    assert [as_text(name) for name in RISKY] == [f"'{name}" for name in RISKY]
    assert [as_text(name) for name in SAFE] == SAFE

    names = [name for name in RISKY + SAFE if name == name.strip()]
    sweep_inline(tmp_path, {"=cmd()": nx.cycle_graph(names)}, pairs="all")
    nodes, pairs = read_csv(tmp_path / "nodes.csv"), read_csv(tmp_path / "pairs.csv")
    assert [row["node"].removeprefix("'") for row in nodes] == names
    assert {row[end] for row in pairs for end in ("src", "dst")} == set(map(as_text, names))
    assert {r["topology"] for r in nodes + pairs + read_csv(tmp_path / "runs.csv")} == {"'=cmd()"}
    assert (tmp_path / "nodes.csv").read_text("utf-8").startswith("\ufeff")
    assert ',"7018",' in (tmp_path / "nodes.csv").read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--schemes roundtrp", "did you mean 'roundtrip'"),
        ("--schemes tz+handshake", "has no handshake"),
        ("--schemes tz+exact", "+exact-paper or +handshake"),
        ("-k 0-2", "-k must be from 1"),
        ("--seeds 3-1", "not '3-1'"),
        ("--pairs 0", "at least 1"),
        ("--memory nan", "positive number"),
        ("rign:5", "did you mean 'ring'"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, flags, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        app(["sweep", "ring:5", "-o", str(tmp_path / "out"), *flags.split()], standalone_mode=False)
    assert not any(tmp_path.iterdir())
