import networkx as nx
import pytest

import routerctl


@pytest.fixture(scope="session")
def line():
    """The plan of a – b – c."""
    return routerctl.build(nx.path_graph("abc"))
