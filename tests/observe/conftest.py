import pytest

from tests.hosts.support import Hosts


@pytest.fixture
async def hosts(tmp_path):
    """Real hosts with no controller: the ring a – b – c – d, and c – e – f. a reaches c by b."""
    hosts = Hosts(tmp_path)
    async with hosts.stack:
        hosts.hello_ms = 100
        hosts.describe(*"abcdef")
        hosts.links = {"ab": {}, "bc": {}, "cd": {"cost": 5}, "ad": {"cost": 5}, "ce": {}, "ef": {}}
        await hosts.start(*"abcdef")
        await hosts.apply()
        yield hosts
