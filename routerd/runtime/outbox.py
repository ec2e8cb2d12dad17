"""Sending by name without awaiting, for datagram transports and the TUN device."""

from __future__ import annotations

import asyncio
from collections import deque
from collections.abc import Callable
from functools import partial

from routerd.core.errors import DropError, reason_name
from routerd.errors import RouterError, UnknownNameError, UnreachableError
from routerd.runtime.exchange import Exchange
from routerd.runtime.lines import LinkFullError, Turn
from routerd.runtime.names import Resolver
from routerd.wire.v1.packet_pb2 import REASON_QUEUE_FULL, Packet

MAX_PACKETS = 4096
MAX_BYTES = 4 * 1024 * 1024
MAX_NAMES = 1024


class _Queue:
    """What waits for one name: for its look-up, or for its turn at a link."""

    def __init__(self, turn: Turn) -> None:
        self.packets: deque[Packet] = deque()
        self.turn = turn
        self.lookup: asyncio.Task[None] | None = None


class Outbox:
    """A packet leaves at once if its label is cached and its link has room. If not, it waits.

    Each name has its own queue, so its packets keep their order and hold up no other name's.
    """

    def __init__(
        self,
        exchange: Exchange,
        resolver: Resolver,
        on_error: Callable[[Packet, RouterError], None],
        on_shrink: Callable[[], None] = lambda: None,
        max_bytes: int = MAX_BYTES,
    ) -> None:
        """Neither callback may raise.

        Args:
            on_error: Is given each packet that will not leave, perhaps from within `send`.
            on_shrink: Is called after packets that waited have left or failed.
        """
        self.count = self.size_bytes = 0
        """The packets that wait, and their payloads."""
        self._exchange, self._core, self._resolver = exchange, exchange.core, resolver
        self._on_error, self._on_shrink = on_error, on_shrink
        self._max_bytes = max_bytes
        self._queues: dict[str, _Queue] = {}

    @property
    def is_half_full(self) -> bool:
        return 2 * self.count >= MAX_PACKETS or 2 * self.size_bytes >= self._max_bytes

    def send(self, name: str, packet: Packet) -> None:
        """Take a packet that has a payload and services, but no header. Never raises."""
        if name in self._queues:
            self._keep(name, packet)
            return
        try:
            if self._start(name, packet):
                return
        except RouterError as error:
            self._on_error(packet, error)
            return
        except LinkFullError:
            pass
        if self._keep(name, packet):
            self._advance(name)

    def close(self) -> None:
        """Forget what waits."""
        for queue in self._queues.values():
            self._exchange.lines.leave(queue.turn)
            if queue.lookup:
                queue.lookup.cancel()
        self._queues.clear()
        self.count = self.size_bytes = 0

    def _start(self, name: str, packet: Packet) -> bool:
        """Return False if the name needs a look-up. Raises RouterError or LinkFullError."""
        self._exchange.require_open()
        if self._core.active is None:
            raise UnreachableError(name, "no_table", self._core.name)
        label = self._resolver.cached(name)
        if label is None:
            return False
        try:
            self._exchange.send(packet, label)
        except DropError as error:
            raise UnreachableError(name, reason_name(error.reason), self._core.name) from None
        return True

    def _keep(self, name: str, packet: Packet) -> bool:
        queue = self._queues.get(name)
        is_full = self.count >= MAX_PACKETS or self.size_bytes >= self._max_bytes
        if is_full or (queue is None and len(self._queues) >= MAX_NAMES):
            self._core.count(REASON_QUEUE_FULL, packet)
            self._on_error(packet, UnreachableError(name, "queue_full", self._core.name))
            return False
        if queue is None:
            queue = self._queues[name] = _Queue(partial(self._advance, name))
        queue.packets.append(packet)
        self.count += 1
        self.size_bytes += len(packet.payload)
        return True

    def _advance(self, name: str) -> None:
        """Send from a name's queue until it is empty or must wait. After a turn, it must."""
        queue, count = self._queues[name], self.count
        while self._queues.get(name) is queue:
            try:
                if not self._start(name, queue.packets[0]):
                    queue.lookup = self._exchange.spawn(self._look_up(name, queue))
                    break
            except LinkFullError as full:
                self._exchange.lines.join(full.peer, queue.turn)
                break
            except RouterError as error:
                self._on_error(self._pop(name), error)
            else:
                self._pop(name)
        if self.count != count:
            self._on_shrink()

    async def _look_up(self, name: str, queue: _Queue) -> None:
        try:
            await self._resolver.resolve(name)
        except UnknownNameError:
            pass  # The miss is cached, and each packet will meet it.
        except RouterError as error:
            for _ in range(len(queue.packets)):
                if self._queues.get(name) is queue:
                    self._on_error(self._pop(name), error)
            self._on_shrink()
        if self._queues.get(name) is queue:
            self._advance(name)

    def _pop(self, name: str) -> Packet:
        packets = self._queues[name].packets
        packet = packets.popleft()
        self.count -= 1
        self.size_bytes -= len(packet.payload)
        if not packets:
            del self._queues[name]
        return packet
