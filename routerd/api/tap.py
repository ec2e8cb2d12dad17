"""Copies of one link's packets, on their way to a reader who may be slow."""

from __future__ import annotations

import asyncio
from contextlib import suppress
from time import time_ns

from routerd.wire.v1.control_pb2 import Capture

MAX_TAPS = 8
MAX_PACKETS = 16_384
MAX_BYTES = 4 * 1024 * 1024


class Tap:
    """Forwarding only appends to a list here. Past the limit, copies are counted and let go."""

    def __init__(self, peer: str) -> None:
        self._peer = peer
        self._copies: list[tuple[int, bool, bytes]] = []
        self._size_bytes = self._missed = 0
        self._has_copies = asyncio.Event()

    def __call__(self, peer: str, packet: bytes, leaves: bool) -> None:
        if peer != self._peer:
            return
        if len(self._copies) >= MAX_PACKETS or self._size_bytes >= MAX_BYTES:
            self._missed += 1
            return
        self._copies.append((time_ns(), leaves, packet))
        self._size_bytes += len(packet)
        self._has_copies.set()

    async def take(self, wait_s: float) -> Capture:
        """Return all that waits, as soon as there is something or the time is up."""
        with suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                await self._has_copies.wait()
        capture = Capture(missed=self._missed)
        for at_ns, leaves, packet in self._copies:
            capture.packets.add(time_ns=at_ns, leaves=leaves, packet=packet)
        self._copies, self._size_bytes, self._missed = [], 0, 0
        self._has_copies.clear()
        return capture
