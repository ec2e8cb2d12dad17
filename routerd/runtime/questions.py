"""The packets that wait for an answer: a receipt, a notice or a reply with the same id."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from random import Random

from routerd.core.router import Arrived
from routerd.errors import ClosedError
from routerd.wire.v1.packet_pb2 import Packet


class Questions:
    def __init__(self, random: Random) -> None:
        self._waiting: dict[int, Callable[[Arrived | None], None]] = {}
        # A random start, so that no answer from before a restart fits a question after it.
        self._last_id = random.getrandbits(48)

    def expect(self, packet: Packet, on_answer: Callable[[Arrived | None], None]) -> None:
        """Give a packet an id. The callback gets one answer, or None if we give up."""
        packet.id = self._last_id = self._last_id + 1
        self._waiting[packet.id] = on_answer

    def settle(self, packet_id: int, answer: Arrived | None = None) -> None:
        if on_answer := self._waiting.pop(packet_id, None):
            on_answer(answer)

    @contextmanager
    def asking(self, packet: Packet) -> Iterator[Callable[[], Awaitable[Arrived]]]:
        """Within this, send the packet, and then await what is yielded."""
        future: asyncio.Future[Arrived | None] = asyncio.get_running_loop().create_future()

        async def wait() -> Arrived:
            if answer := await future:
                return answer
            raise ClosedError("the router is closed")

        self.expect(packet, lambda answer: None if future.done() else future.set_result(answer))
        packet_id = packet.id
        try:
            yield wait
        finally:
            self._waiting.pop(packet_id, None)

    def close(self) -> None:
        for packet_id in list(self._waiting):
            self.settle(packet_id)
