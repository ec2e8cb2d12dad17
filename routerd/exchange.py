"""The core on an event loop: its actions go to links, to inboxes and to whoever waits."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Iterable
from random import Random

from routerd.core.errors import DropError
from routerd.core.router import Action, Arrived, Core, Dropped, Transmit
from routerd.errors import ClosedError, ServiceInUseError
from routerd.inbox import Backlog
from routerd.links.switchboard import Switchboard
from routerd.wire.v1.control_pb2 import Delivery
from routerd.wire.v1.packet_pb2 import KIND_DATA, REASON_NO_LISTENER, REASON_QUEUE_FULL, Packet

Start = Callable[[Packet, float], list[Action]]
"""Has the core start a packet, at a time."""


class Exchange:
    def __init__(self, core: Core, on_link_change: Callable[[], None], random: Random) -> None:
        self.core = core
        self.switchboard = Switchboard(self._receive, on_link_change, random)
        core.up = self.switchboard.up
        self.mailbox: Backlog | None = None
        self.is_closed = False
        self._loop = asyncio.get_running_loop()
        self._listeners: dict[int, Backlog] = {}
        self._waiting: dict[int, asyncio.Future[Arrived | None]] = {}
        # A random start, so that no answer from before a restart fits a question after it.
        self._last_id = random.getrandbits(48)

    def listen(self, service: int) -> Backlog:
        self.require_open()
        if service in self._listeners:
            raise ServiceInUseError(f"service {service} has a listener already")
        backlog = self._listeners[service] = Backlog(lambda: self._listeners.pop(service))
        return backlog

    def keep_mailbox(self) -> None:
        """Listen on service 0 for whoever reads it later. Past the limit, the oldest goes."""
        self.mailbox = self.listen(0)

    def start(self, start: Start, packet: Packet) -> None:
        """Send a packet. Raises DropError if it does not even leave."""
        self.require_open()
        now_s = self._loop.time()
        match actions := start(packet, now_s):
            case [Dropped(reason)]:
                raise DropError(reason)
            case [Transmit(peer, data)]:
                if not self.switchboard.send(peer, data):
                    raise DropError(self.core.count(REASON_QUEUE_FULL, packet).reason)
            case _:
                self._perform(actions, now_s)

    async def ask(self, start: Start, packet: Packet) -> Arrived:
        """Send a packet, and wait for the receipt, notice or reply that has its id."""
        self._last_id += 1
        packet.id = self._last_id
        answer: asyncio.Future[Arrived | None] = self._loop.create_future()
        self._waiting[packet.id] = answer
        try:
            self.start(start, packet)
            if arrived := await answer:
                return arrived
            raise ClosedError("the router is closed")
        finally:
            del self._waiting[packet.id]

    def close(self) -> None:
        self.is_closed = True
        self.switchboard.close()
        for backlog in list(self._listeners.values()):
            backlog.close("the router is closed")
        for answer in self._waiting.values():
            if not answer.done():
                answer.set_result(None)

    def require_open(self) -> None:
        if self.is_closed:
            raise ClosedError("the router is closed")

    def _receive(self, data: bytes, now_s: float) -> None:
        self._perform(self.core.receive(data, now_s), now_s)

    def _perform(self, actions: Iterable[Action], now_s: float) -> None:
        for action in actions:
            if isinstance(action, Transmit):
                if not self.switchboard.send(action.peer, action.data):
                    self._perform(self.core.take_back(action.data, REASON_QUEUE_FULL, now_s), now_s)
            elif isinstance(action, Arrived):
                if action.packet.kind == KIND_DATA:
                    self._perform(self._deliver(action, now_s), now_s)
                elif (answer := self._waiting.get(action.packet.id)) and not answer.done():
                    answer.set_result(action)

    def _deliver(self, arrived: Arrived, now_s: float) -> list[Action]:
        packet, source = arrived
        backlog = self._listeners.get(packet.service)
        if backlog is None:
            return self.core.drop(packet, REASON_NO_LISTENER, now_s)
        while backlog.is_full:
            if backlog is not self.mailbox:
                return self.core.drop(packet, REASON_QUEUE_FULL, now_s)
            backlog.pop()
            self.core.drops["unread"] += 1
        delivery = Delivery(
            source=source,
            payload=packet.payload,
            service=packet.service,
            reply_service=packet.source_service,
            distance=packet.distance,
            handshake=packet.session,
        )
        backlog.put(delivery.SerializeToString())
        return self.core.acknowledge(packet, now_s)
