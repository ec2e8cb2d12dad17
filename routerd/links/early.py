"""The packets that wait while a link on demand makes its session."""

from __future__ import annotations

import asyncio
from collections.abc import Callable

MAX_PACKETS = 128
# A greeting can be lost, and such a link has no hellos that would repeat it.
RETRY_S = 0.5
MAX_RETRIES = 20


class EarlyPackets:
    """Until `take`, it has the link greet again and again, and in the end give up."""

    def __init__(self, greet: Callable[[], None], give_up: Callable[[], None]) -> None:
        self._greet, self._give_up = greet, give_up
        self._packets: list[bytes] = []
        self._retry_later(MAX_RETRIES)

    @property
    def crowded(self) -> bool:
        return len(self._packets) >= MAX_PACKETS // 4

    def add(self, packet: bytes) -> bool:
        """Return False if there is no room."""
        if len(self._packets) >= MAX_PACKETS:
            return False
        self._packets.append(packet)
        self._greet()
        return True

    def take(self) -> list[bytes]:
        self._timer.cancel()
        return self._packets

    def _retry_later(self, retries_left: int) -> None:
        self._timer = asyncio.get_running_loop().call_later(RETRY_S, self._retry, retries_left)

    def _retry(self, retries_left: int) -> None:
        if retries_left:
            self._retry_later(retries_left - 1)
            self._greet()
        else:
            self._give_up()
