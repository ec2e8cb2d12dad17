"""Small random graphs that are full of ties, and hierarchies to go with them."""

import itertools

import networkx as nx
import numpy as np

import routerctl
from routerctl.topology.model import Topology


def small_graph(random, *, directed, most_nodes=14):
    """A ring with chords, a tree, or loose edges in several components, in shuffled order."""
    count = random.randint(1, most_nodes)
    shape = random.choice(["ring", "ring", "tree", "loose"])
    nodes = random.sample(range(count), count)
    edges = [(random.choice(nodes), random.choice(nodes)) for _ in range(random.randint(0, count))]
    if shape == "ring":
        edges = edges[: count // 2] + list(itertools.pairwise([*nodes, nodes[0]]))
    elif shape == "tree":
        tree = [(node, random.choice(nodes[:i])) for i, node in enumerate(nodes) if i]
        edges = edges[:2] + tree + [edge[::-1] for edge in tree]
    random.shuffle(edges)
    weights = random.choice([[1], [1, 2], [1, 2, 3], [1, 2, 4, 8, 16], range(1, 1000)])
    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_nodes_from(range(count))
    graph.add_weighted_edges_from((a, b, random.choice(weights)) for a, b in edges if a != b)
    return graph


def shuffled_ports(graph, random):
    """The graph as a topology whose links, and so whose port numbers, are in random order."""
    links = list(graph.edges(data="weight"))
    random.shuffle(links)
    sources, targets, weights = np.array(links, np.int64).reshape(-1, 3).T
    names = [str(node) for node in graph]
    return Topology(names, sources, targets, weights, graph.is_directed(), objects=list(graph))


def components(graph):
    return list(nx.strongly_connected_components(graph.to_directed()))


def random_levels(graph, k, random):
    """Any hierarchy at all, with a top landmark in each component."""
    chance = random.choice([0.2, 0.4, 0.6])
    levels = dict.fromkeys(graph, 0)
    for node in graph:
        while levels[node] < k - 1 and random.random() < chance:
            levels[node] += 1
    for component in components(graph):
        if all(levels[node] < k - 1 for node in component):
            levels[random.choice(sorted(component))] = k - 1
    return levels


def connected_pairs(graph):
    return [pair for part in components(graph) for pair in itertools.permutations(sorted(part), 2)]


def distances(graph):
    return dict(nx.all_pairs_dijkstra_path_length(graph))


def table_of(plan, node):
    from routerd.core.table import Table

    return Table.parse(plan.config(node).SerializeToString())


def from_links(links, *, directed=False):
    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_weighted_edges_from(links)
    return routerctl.load(graph, directed=directed)
