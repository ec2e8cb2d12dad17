import pytest

import routerctl
from tests.view.support import worked_example


@pytest.fixture(scope="session")
def worked():
    return routerctl.build(worked_example(), landmarks={"L": 1, "M": 1}, exact_paper=True)


@pytest.fixture(scope="session")
def crowded():
    """The worked example, with the whole route from u to v in one town, and a long way to b."""
    graph = worked_example()
    for index, name in enumerate("uxvLMa"):
        graph.add_node(name, latitude=50, longitude=10 + index / 1000)
    for index in range(30):
        graph.add_node(f"far{index}", latitude=20 + index, longitude=-20 + index % 6 * 8)
        graph.add_edge("b", f"far{index}", weight=1)
    return routerctl.build(graph, landmarks={"L": 1, "M": 1}, exact_paper=True)
