import pytest

from tests.hosts.support import Hosts


@pytest.fixture
async def ring(tmp_path):
    """a – b – c – d – a, where the way from a to c is through b."""
    hosts = Hosts(tmp_path)
    async with hosts.stack:
        hosts.describe(*"abcd")
        hosts.links = {"ab": {}, "bc": {"transport": "tcp"}, "cd": {"cost": 5}, "ad": {"cost": 5}}
        await hosts.start(*"abcd")
        await hosts.apply()
        yield hosts
