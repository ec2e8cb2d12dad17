"""What is drawn, and where."""

from collections import Counter
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy.spatial.distance import pdist

import routerctl
from routerctl.plan.clusters import cluster
from routerctl.view.details import MOST_ROWS, details
from routerctl.view.figures import measure
from routerctl.view.scene import LIMITS, NEIGHBOURHOOD_LINKS, NEIGHBOURHOOD_NODES, Limits, scene_of


def scene(graph, around=(), limits=LIMITS):
    topology = graph if isinstance(graph, routerctl.Topology) else routerctl.load(graph)
    return scene_of(topology, np.zeros(topology.node_count, int), around, limits)


def places(scene):
    return {node.name: complex(node.x, node.y) for node in scene.nodes}


def located(graph, **degrees):
    topology = routerctl.load(graph)
    east, north = np.array(
        [degrees.get(name, (np.nan, np.nan)) for name in topology.names], float
    ).T
    return replace(topology, node_data={"longitude": east, "latitude": north})


@pytest.mark.parametrize(
    "graph",
    [
        nx.empty_graph(1),
        nx.path_graph(2),
        nx.path_graph(30),
        nx.complete_graph(12),
        nx.star_graph(600),
        nx.disjoint_union_all([nx.cycle_graph(9), nx.path_graph(3), nx.empty_graph(20)]),
        located(nx.path_graph("abc"), a=(5, 5), b=(5, 5), c=(5, 5)),
        located(nx.Graph(["ab", "bc", "ce", "xy"]), a=(5, 5), b=(5, 5), c=(9, 9)),
    ],
    ids=["one", "two", "path", "clique", "star", "parts", "one place", "unplaced"],
)
def test_nodes_keep_apart_and_always_get_the_same_places(graph):
    drawn = scene(graph)
    points = np.array([(node.x, node.y) for node in drawn.nodes])
    assert ((points >= 0) & (points <= 1000)).all()
    assert pdist(points).min(initial=np.inf) > drawn.node_size_px / 2
    assert scene(replace(graph) if isinstance(graph, routerctl.Topology) else graph) == drawn


def test_a_lattice_without_coordinates_is_unfolded():
    drawn = scene(nx.convert_node_labels_to_integers(nx.grid_2d_graph(25, 25)))
    points = list(places(drawn).values())
    lengths = [abs(points[link.a] - points[link.b]) for link in drawn.links]
    assert max(lengths) < 2 * min(lengths)
    assert pdist([(p.real, p.imag) for p in points]).min() > min(lengths) / 3


def test_a_map_has_north_up_and_is_not_torn_at_the_date_line():
    chain = nx.path_graph(["Tokyo", "cable", "Honolulu", "Seattle"])
    drawn = scene(located(chain, Tokyo=(140, 36), Honolulu=(-158, 21), Seattle=(-122, 48)))
    at = places(drawn)
    assert at["Tokyo"].real < at["Honolulu"].real < at["Seattle"].real
    assert at["Seattle"].imag < at["Tokyo"].imag < at["Honolulu"].imag
    assert at["cable"] == pytest.approx((at["Tokyo"] + at["Honolulu"]) / 2, abs=0.2)


def test_opposite_arcs_are_one_link():
    graph = nx.DiGraph()
    graph.add_weighted_edges_from([("a", "b", 1), ("b", "a", 2), ("c", "a", 3)])
    assert scene(graph).links == [(0, 1, 1, 2), (2, 0, 3, None)]


def test_a_hub_does_not_crowd_the_other_nodes_out_of_a_neighbourhood():
    graph = nx.star_graph(3000)
    graph.add_edges_from([(1, "near"), ("near", "far")])
    drawn = scene(graph, ["0", "1"], Limits(nodes=1000, links=5000))
    assert not drawn.is_whole
    assert NEIGHBOURHOOD_NODES / 2 <= len(drawn.nodes) <= NEIGHBOURHOOD_NODES
    assert {"0", "1", "near", "far"} <= places(drawn).keys()


def test_a_dense_neighbourhood_keeps_some_links_for_every_node():
    drawn = scene(nx.complete_graph(250), ["7"])
    assert min(Counter(end for link in drawn.links for end in link[:2]).values()) > 2
    assert not drawn.is_whole
    assert len(drawn.links) == NEIGHBOURHOOD_LINKS
    assert sum(7 in link[:2] for link in drawn.links) == 249


def test_a_hubs_rows_are_limited():
    node = details(routerctl.build(nx.star_graph(3000)), "0")
    assert (len(node["ports"]["rows"]), node["ports"]["count"]) == (MOST_ROWS, 3000)


@pytest.mark.parametrize("scheme", ["roundtrip", "tz", "shortest", "directed", "directed-paths"])
def test_a_cluster_is_who_has_the_node_in_its_table(scheme):
    graph = nx.random_regular_graph(3, 30, seed=1)
    plan = routerctl.build(graph, scheme=scheme)
    tables = [plan.config(node).table for node in range(30)]
    for root in range(30):
        members, next_hops = (column.tolist() for column in cluster(plan, root))
        knowing = {
            n for n, table in enumerate(tables) if root in {*table.trees.root, *table.paths.target}
        }
        assert sorted(members) == sorted(knowing - {root})
        node = plan.topology.node
        distance = nx.shortest_path_length(graph, target=node(root))
        for member, next_hop in zip(members, next_hops, strict=True):
            assert graph.has_edge(node(member), node(next_hop))
            assert distance[node(next_hop)] == distance[node(member)] - 1


@pytest.mark.parametrize(
    "graph", [nx.empty_graph(1), nx.empty_graph(3), nx.path_graph(2), nx.DiGraph([(0, 1)])]
)
def test_a_plan_with_next_to_nothing_in_it_is_described(graph):
    plan = routerctl.build(graph)
    pairs = plan.verify().pairs
    assert details(plan, "0")["cluster"]["count"] == pairs
    assert measure(plan)["routes"] == 2 * pairs
