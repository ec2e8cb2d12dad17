import pytest

import routerctl
from tests.view.support import worked_example


@pytest.fixture(scope="session")
def worked():
    return routerctl.build(worked_example(), landmarks={"L": 1, "M": 1}, exact_paper=True)
