"""The compiled builders and the real forwarding code agree with the literal model."""

from collections import Counter
from random import Random

import pytest

import routerctl
from tests.schemes.graphs import (
    components,
    connected_pairs,
    random_levels,
    shuffled_ports,
    small_graph,
    table_of,
)
from tests.schemes.model import MODELS

DIRECTED_CASES = {"strict ball", "destination's tree", "pivot's tree", "detour", "top tree"}


@pytest.mark.parametrize(
    ("scheme", "ks", "graphs", "rare_cases"),
    [
        ("roundtrip", [1, 2, 3, 4, 7], 60, set()),
        ("tz", [1, 2, 3, 4], 60, {"own cluster"}),
        ("known-distance", [2, 3, 4, 5], 60, {"probe hit"}),
        ("one-way", [2, 3], 40, {"probe hit", "probe missed"}),
        ("one-way", [4, 5, 6, 7], 120, {"probe hit", "probe travelled and missed"}),
        ("directed", [2], 40, {"strict ball", "destination's tree", "top tree"}),
        ("directed", [3], 150, DIRECTED_CASES),
        ("directed-paths", [1, 2, 3, 5], 60, set()),
    ],
)
def test_tables_and_paths_are_the_models(scheme, ks, graphs, rare_cases):
    cases = Counter()
    for seed in range(graphs):
        random = Random(seed)
        graph = small_graph(random, directed=scheme.startswith("directed"), most_nodes=16)
        k = random.choice(ks)
        levels = random_levels(graph, k, random)
        topology = shuffled_ports(graph, random)
        plan = routerctl.build(topology, scheme=scheme, k=k, landmarks=levels, exact_paper=True)

        models = {}
        for component in components(graph):
            models |= dict.fromkeys(component, MODELS[scheme](graph, component, levels, k, cases))
        for node, model in models.items():
            table = table_of(plan, node)
            stored = (table.trees, table.addresses, table.detours, table.paths)
            assert tuple(map(set, stored)) == model.stored(node), f"seed {seed}, node {node}"
        for route in plan.routes(connected_pairs(graph)):
            expected = models[route.src].route(route.src, route.dst)
            # A packet that passes its destination is delivered there.
            assert route.path == expected[: expected.index(route.dst) + 1], f"seed {seed}"
    assert rare_cases <= set(cases)
