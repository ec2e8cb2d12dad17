"""Which clients share their connections."""

import ssl

from routerd.api.connections import Connections


async def test_connections_are_shared_only_under_one_certificate_name_and_end_with_the_last_user():
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    first, same, other = (Connections.share("127.0.0.1:9", tls, name) for name in "aab")
    assert first is same is not other
    await first.release()
    assert not same.session.closed
    await same.release()
    await other.release()
    assert (same.session.closed, other.session.closed) == (True, True)
