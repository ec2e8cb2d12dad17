"""Tables and plots."""

import shutil
import subprocess
from statistics import fmean, stdev
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
from markdown_it import MarkdownIt

from routerctl import InputError
from routerctl.sweep.markup import latex, markdown
from routerctl.sweep.plot import draw, save_plot
from routerctl.sweep.report import columns_named, tabulate
from routerctl.sweep.runs import Variant
from routerctl.sweep.series import comparisons
from tests.support import require, routerctl
from tests.sweep.support import read_csv, sweep_inline

ODD_NAME = r"$\x^2$ *a*_b_ [c](d) <i>|`&amp; 5%#{~}--"


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    path = tmp_path_factory.mktemp("swept")
    graphs = {"grid": "grid:7x7", ODD_NAME: nx.cycle_graph(9, nx.DiGraph)}
    sweep_inline(
        path, graphs, "tz+exact-paper directed shortest", ks=[2, 3], seeds=[0, 1], pairs=60
    )
    return path


def column(swept, file, name, **wanted):
    rows = read_csv(swept / file)
    wanted = {"topology": "grid", "scheme": "tz", "k": "3"} | wanted
    return [float(row[name]) for row in rows if wanted.items() <= row.items()]


def odd_table(swept):
    return tabulate(*comparisons([swept], topologies=[ODD_NAME]), columns_named(["bounds"]))


def test_the_table_takes_the_seeds_together(swept):
    lines = routerctl("report", swept, "--topology", "grid").stdout.splitlines()
    head, _, *rows = ([c.strip() for c in line.split("|")[1:-1]] for line in lines if "|" in line)
    assert [row[:3] for row in rows] == [
        *([scheme, k, "2"] for scheme in ("tz+exact-paper", "directed") for k in "23"),
        ["shortest", "1", "1"],
    ]
    cells = dict(zip(head, rows[1], strict=True))
    for heading, name, mean_decimals, max_decimals in [
        ("entries", "entries", 1, 0),
        ("label bytes", "label_bytes", 0, 0),
        ("header bytes", "header_bytes", 0, 0),
        ("one-way stretch", "one_way", 3, 2),
        ("round-trip stretch", "roundtrip", 3, 2),
    ]:
        means, largest = (column(swept, "runs.csv", f"{name}_{s}") for s in ("mean", "max"))
        expected = f"{fmean(means):.{mean_decimals}f} ± {stdev(means):.{mean_decimals}f}"
        assert cells[f"{heading} mean"] == expected
        assert cells[f"{heading} max"] == f"{max(largest):.{max_decimals}f}"


def test_names_stay_text_in_markdown(swept):
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    parts = [c for token in parser.parse(markdown(odd_table(swept))) for c in token.children or ()]
    assert {part.type for part in parts} == {"text"}
    assert parts[0].content.startswith(f"Topology {ODD_NAME}: 9 nodes")
    assert parts[-1].content == "skipped tz+exact-paper (k=2,3): needs an undirected graph"


def test_names_stay_text_in_latex(swept, tmp_path):
    routerctl(
        "report", swept, "--topology", ODD_NAME, "--columns", "bounds", "-o", tmp_path / "t.tex"
    )
    text = (tmp_path / "t.tex").read_text()
    assert text == latex(odd_table(swept))
    assert (
        r"\caption{\$\textbackslash{}x\textasciicircum{}2\$ {*}a{*}\_b\_ {[}c{]}(d) \textless{}i"
        r"\textgreater{}\textbar{}\textasciigrave{}\&amp; 5\%\#\{\textasciitilde{}\}-{}-: 9 nodes"
    ) in text
    assert r"directed & 3 & 2 & \textendash{} & 7.0 \\" in " ".join(text.split())


def test_latex_compiles(swept, tmp_path):
    require(shutil.which("pdflatex"), "pdflatex")
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    (tmp_path / "t.tex").write_text(preamble + latex(odd_table(swept)) + r"\end{document}")
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "t"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("kind", ["cdf", "tail"])
def test_a_distribution_is_that_of_the_pairs(swept, kind):
    at_2, at_3 = draw(comparisons([swept], topologies=["grid"]), kind).axes
    assert (at_2.get_title(), at_3.get_title()) == ("grid, k=2", "grid, k=3")
    tz, _, shortest = at_3.lines
    stretches = np.array(column(swept, "pairs.csv", "roundtrip_stretch"))
    assert tz.get_xdata().tolist() == sorted({1.0, *stretches})
    for x, share in tz.get_xydata():
        assert share == pytest.approx(np.mean(stretches <= x if kind == "cdf" else stretches >= x))
    assert shortest.get_xydata().tolist() == [[1, 1]]


@pytest.mark.parametrize(("statistic", "over_seeds"), [("mean", fmean), ("max", max)])
def test_the_tradeoff_has_a_point_for_each_k(swept, statistic, over_seeds):
    chosen = comparisons([swept], topologies=["grid"])
    (axes,) = draw(chosen, "tradeoff", one_way=True, worst=statistic == "max").axes
    expected = [
        [over_seeds(column(swept, "runs.csv", f"{name}_{statistic}", k=k)) for k in "23"]
        for name in ("entries", "one_way")
    ]
    assert pytest.approx(np.array(expected)) == axes.lines[0].get_xydata().T


def test_a_scheme_keeps_its_colour_when_others_are_left_out(swept):
    everything = draw(comparisons([swept]), "cdf").axes[0].lines
    (alone,) = draw(comparisons([swept], variants=[Variant("directed")]), "cdf").axes[0].lines
    assert alone.get_color() == everything[1].get_color() != everything[0].get_color()


def test_names_stay_text_in_a_plot(swept, tmp_path):
    routerctl("plot", swept, "-o", tmp_path / "p.svg", "--kind", "tradeoff")
    texts = {text.text for text in ElementTree.parse(tmp_path / "p.svg").iterfind(".//{*}text")}
    assert {ODD_NAME, "tz+exact-paper", "k=3", "mean round-trip stretch"} <= texts


@pytest.mark.parametrize(("name", "mark"), [("p.png", b"\x89PNG"), ("p.PDF", b"/FontFile2")])
def test_a_plot_has_the_format_of_its_name(swept, tmp_path, name, mark):
    save_plot(comparisons([swept], ks=[3]), tmp_path / name, "tail", one_way=False, worst=False)
    assert mark in (tmp_path / name).read_bytes()


def test_bad_choices_name_what_would_work(swept, tmp_path):
    with pytest.raises(InputError, match="did you mean 'grid'"):
        comparisons([swept], topologies=["gird"])
    with pytest.raises(InputError, match="there are 2, 3, 1"):
        comparisons([swept], ks=[7])
    with pytest.raises(InputError, match="no finished run"):
        comparisons([swept], topologies=[ODD_NAME], variants=[Variant("tz", exact_paper=True)])
    with pytest.raises(InputError, match="give the folder"):
        comparisons([swept / "runs.csv"])
    with pytest.raises(InputError, match="did you mean 'entries'"):
        columns_named(["entrys"])
    with pytest.raises(InputError, match="choose some with --topology"):
        draw(comparisons([swept] * 4), "cdf")
    with pytest.raises(InputError, match=r"\.png, \.svg or \.pdf"):
        save_plot(comparisons([swept]), tmp_path / "p.doc", "cdf", one_way=False, worst=False)
    assert "destroy" in routerctl("report", swept, "-o", swept / "sweep.json", status=2).stderr
