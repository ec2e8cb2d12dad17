"""Where the deliveries for one service wait."""

from __future__ import annotations

import asyncio
from collections import deque
from collections.abc import Callable

from routerd.errors import ClosedError

MAX_MESSAGES = 4096
MAX_BYTES = 4 * 1024 * 1024


class Backlog:
    """A queue of deliveries, limited in number and in bytes."""

    def __init__(self, on_close: Callable[[], object] = lambda: None) -> None:
        self._waiting: deque[bytes] = deque()  # Serialized: a third of the memory, and exact.
        self._size_bytes = 0
        self._changed = asyncio.Event()
        self._on_close = on_close
        self._closed_because: str | None = None
        self._held: deque[Callable[[], None]] = deque(maxlen=MAX_MESSAGES)

    @property
    def is_full(self) -> bool:
        return len(self._waiting) >= MAX_MESSAGES or self._size_bytes >= MAX_BYTES

    @property
    def is_crowded(self) -> bool:
        """It is a quarter full, which leaves room for the bursts that sessions have under way."""
        return 4 * len(self._waiting) >= MAX_MESSAGES or 4 * self._size_bytes >= MAX_BYTES

    def after_crowding(self, callback: Callable[[], None]) -> None:
        self._held.append(callback)

    def put(self, delivery: bytes) -> None:
        self._waiting.append(delivery)
        self._size_bytes += len(delivery)
        self._changed.set()

    def pop(self) -> bytes:
        delivery = self._waiting.popleft()
        self._size_bytes -= len(delivery)
        self._changed.set()
        while self._held and not self.is_crowded:
            self._held.popleft()()
        return delivery

    async def get(self) -> bytes:
        while not self._waiting:
            if self._closed_because:
                raise ClosedError(self._closed_because)
            self._changed.clear()
            await self._changed.wait()
        return self.pop()

    async def wait_for_room(self) -> None:
        while self.is_full:
            self._changed.clear()
            await self._changed.wait()

    def close(self, because: str = "the inbox is closed") -> None:
        if not self._closed_because:
            self._closed_because = because
            self._changed.set()
            self._on_close()
