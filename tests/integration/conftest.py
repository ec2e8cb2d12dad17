import pytest

from tests.integration.support import processes_in


@pytest.fixture(autouse=True)
def nothing_is_left_running(tmp_path):
    yield
    left = processes_in(f"{tmp_path}/")
    for process in left:
        process.kill()
    assert not left
