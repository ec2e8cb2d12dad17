"""Weight, direction, merging and names."""

import math

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from routerctl.errors import InputError
from routerctl.topology.load import load
from routerctl.topology.model import MAX_TOTAL_WEIGHT
from tests.topology.support import assert_refused, links_in, links_of, read_text

DEGREE_KM = 111.195


def path_of(costs):
    return "".join(f"{i} n{i} {cost!r}\n" for i, cost in enumerate(costs))


@pytest.mark.parametrize(
    ("costs", "weights", "decimals"),
    [
        ([100, 200], [100, 200], 0),
        ([0.1 + 0.2, 100.3 - 100.2], [3, 1], 1),
        ([1e-9, 2.5e-9], [10, 25], 10),
        ([2**50 + 1, 1], [2**50 + 1, 1], 0),
        ([1e20, 3e20], [10**14, 3 * 10**14], -6),
    ],
)
def test_costs_become_exact_integers(costs, weights, decimals, caplog):
    topology = read_text(path_of(costs)).topology
    assert (topology.weights.tolist(), topology.decimals) == (weights, decimals)
    assert not caplog.text


def test_endless_decimals_are_rounded_aloud(caplog):
    assert read_text(path_of([1 / 3, 2 / 3])).topology.weights.tolist() == [333333333, 666666667]
    assert "rounded to multiples of 1e-09" in caplog.text


def test_a_speck_does_not_set_the_scale():
    assert read_text(path_of([5.5e-17, 2, 3])).topology.weights.tolist() == [1, 2, 3]


def test_weights_too_far_apart_are_refused():
    assert_refused(path_of([1, 1e25, 2]), "too far apart", 2)


@given(st.lists(st.floats(0, 1e30) | st.integers(0, 2**64), min_size=1, max_size=20))
def test_weights_never_overflow(costs):
    try:
        topology = read_text(path_of(costs)).topology
    except InputError as error:
        refusal = error.cause
    else:
        assert sum(topology.weights.tolist()) <= MAX_TOTAL_WEIGHT
        for (*_, found), cost in zip(links_of(topology), costs, strict=True):
            assert math.isclose(found, cost, rel_tol=1e-12, abs_tol=topology.cost(1))
        return
    assert "too far apart" in refusal


def test_a_zero_is_raised_but_not_in_the_total(caplog):
    reading = read_text("a b 0\nb c 0.25\n")
    assert links_of(reading.topology) == [("a", "b", 0.01), ("b", "c", 0.25)]
    assert (reading.total_weight, reading.zeros_raised) == (0.25, 1)
    assert "raised to 0.01" in caplog.text


def test_choosing_a_weight():
    text = "from,to,Delay (ms),cost,note,loss\na,b,7,1,x,\nb,a,5,2,y,1\n"
    assert read_text(text).weights_on_offer == ["Delay (ms)", "cost", "hops"]
    assert links_in(text, weight="delay") == [("a", "b", 5)]
    assert read_text(text).topology.link_data["Delay (ms)"].tolist() == [7]
    assert_refused(text, "did you mean 'cost'", None, weight="cots")


@pytest.mark.parametrize(
    ("text", "asked", "links", "directed", "parallel"),
    [
        ("a b 1\nb a 1\n", None, 1, False, 0),
        ("a b 1\nb a 1\n", True, 2, True, 0),
        ("a b 1\nb a 1\na b 1\nb a 1\n", None, 1, False, 1),
        ("a b 1\nb a 2\n", None, 1, False, 1),
        ("a b 1\nb c 1\n", True, 2, True, 0),
        ("digraph {a->b b->a}", None, 1, False, 0),
        ("digraph {a->b[dir=none]; b->c c->b}", None, 2, False, 0),
        ("digraph {a->b b->a b->c}", None, 3, True, 0),
        ("digraph {a->b b->a b->c}", False, 2, False, 1),
        ("graph {a--b b--c b--c}", True, 4, True, 1),
    ],
)
def test_direction(text, asked, links, directed, parallel):
    reading = read_text(text, directed=asked)
    found = reading.topology.link_count, reading.topology.directed, reading.parallel_links
    assert found == (links, directed, parallel)


def test_the_largest_component_is_strong_where_links_are_directed():
    text = "x a -1\na b 1\nb a 2\ny z 1\n"
    assert links_in(text, directed=True, largest_component=True) == [("a", "b", 1), ("b", "a", 2)]


def test_names():
    text = "graph {1[label=x] 2[label=x] 3[label=x_1] 4; 1--2}"
    assert read_text(text).topology.names == ["x_1_0", "x_2", "x_1", "4"]
    assert read_text(text, names="id").topology.names == ["1", "2", "3", "4"]
    assert_refused(f"a b\nb {'é' * 128}\n", "255 bytes", 2)
    assert_refused('{"links": [["a", "\\ud800"]]}', "not valid Unicode", 1)


def on_the_equator(*longitudes):
    graph = nx.path_graph(len(longitudes))
    for node, longitude in enumerate(longitudes):
        if longitude is not None:
            graph.add_node(node, Longitude=longitude, Latitude=0)
    return graph


def test_geo_estimates_a_missing_position_across_the_date_line(caplog):
    topology = load(on_the_equator(179, None, -179, "unknown"), weight="geo")
    assert [km for *_, km in links_of(topology)] == [DEGREE_KM, DEGREE_KM, 0.001]
    assert "estimated from the neighbours: 2" in caplog.text


def test_geo_needs_positions():
    graph = on_the_equator(0, 1, 2)
    graph.add_edge("x", "y")
    with pytest.raises(InputError, match="one whole component"):
        load(graph, weight="geo")
    assert load(graph, weight="geo", largest_component=True).link_count == 2
    with pytest.raises(InputError, match="in degrees"):
        load(on_the_equator(0, 5000), weight="geo")


def test_a_networkx_graph_keeps_its_objects_and_order():
    nodes = ["1", 1, (0, 1), frozenset(range(200)), frozenset(range(201)), ""]
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(nodes)
    graph.add_weighted_edges_from([(1, "1", 5), (1, "1", 2), ((0, 1), 1, 3)], weight="length")
    topology = load(graph, weight="length")
    assert topology.objects == nodes
    assert [topology.index(node) for node in nodes] == list(range(6))
    assert len(set(topology.names)) == 6
    assert all(0 < len(name.encode()) <= 255 for name in topology.names)
    assert (topology.sources.tolist(), topology.targets.tolist()) == ([1, 2], [0, 1])
    assert topology.weights.tolist() == [2, 3]
    assert topology.directed


def test_a_graph_needs_a_node_but_no_link():
    assert load(nx.empty_graph(1)).node_count == 1
    with pytest.raises(InputError, match="no nodes"):
        load(nx.Graph())


def test_a_topology_can_be_loaded_again():
    topology = read_text("a b 0.1\nb c 0.7\nx y 1\n").topology
    assert load(topology) is topology
    assert links_of(load(topology, largest_component=True)) == links_of(topology)[:2]
    assert load(topology, weight="hops").weights.tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (42, {}, "not 'int'"),
        ("gird:3x3", {}, "did you mean 'grid'"),
        ("ring:3", {"names": "ids"}, "did you mean 'id'"),
        ("ring:3", {"format": "graphxml"}, "did you mean 'graphml'"),
        ("no/such/file", {}, "No such file"),
    ],
)
def test_misuse_is_named(source, options, cause):
    with pytest.raises(InputError, match=cause):
        load(source, **options)
