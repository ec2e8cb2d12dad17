"""The connections to one listener, which all clients of its routers share."""

from __future__ import annotations

import asyncio
import ssl
from pathlib import Path
from weakref import WeakValueDictionary

import aiohttp

from routerd.api.protocol import PROTOBUF, parse_address

# Calls that are answered at once. Further ones wait, and their timeouts start when they do.
MAX_CALLS_AT_ONCE = 48


class Connections:
    """Without sharing, asking all routers of a pack would take a connection for each."""

    def __init__(self, address: str, tls: ssl.SSLContext | None) -> None:
        place = parse_address(address)
        connector: aiohttp.BaseConnector
        if isinstance(place, Path):
            self.base, connector = "http://router", aiohttp.UnixConnector(str(place), limit=0)
        else:
            self.base = f"{'https' if tls else 'http'}://{place}"
            connector = aiohttp.TCPConnector(ssl=tls or True, limit=0)
        self.session = aiohttp.ClientSession(
            connector=connector, headers={"Accept": PROTOBUF}, timeout=aiohttp.ClientTimeout()
        )
        self.turn = asyncio.Semaphore(MAX_CALLS_AT_ONCE)
        self._users = 0

    @classmethod
    def share(cls, address: str, tls: ssl.SSLContext | None, tls_name: str | None) -> Connections:
        """A connection that was checked for one name must never serve another."""
        key = (asyncio.get_running_loop(), address, tls, tls_name)
        shared = _in_use.get(key)
        if shared is None or not shared._users:
            shared = _in_use[key] = cls(address, tls)
        shared._users += 1
        return shared

    async def release(self) -> None:
        self._users -= 1
        if not self._users:
            await self.session.close()


_in_use: WeakValueDictionary[object, Connections] = WeakValueDictionary()
