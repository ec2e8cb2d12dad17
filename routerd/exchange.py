"""The core on an event loop: its actions go to links, to inboxes and to whoever waits."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Iterable
from random import Random
from typing import NamedTuple

from routerd.core.errors import DropError
from routerd.core.router import Action, Arrived, Core, Dropped, Transmit
from routerd.core.transit import Transit
from routerd.errors import ClosedError, ServiceInUseError
from routerd.inbox import Backlog
from routerd.lines import Lines, LinkFullError
from routerd.links.switchboard import Switchboard
from routerd.wire.v1.control_pb2 import Delivery
from routerd.wire.v1.label_pb2 import Label
from routerd.wire.v1.packet_pb2 import KIND_DATA, REASON_NO_LISTENER, REASON_QUEUE_FULL, Packet

# How many packets may be under way from this router to itself.
MAX_LOCAL = 4096

Start = Callable[[Packet, float], list[Action]]
"""Has the core start a packet, at a time."""


class Listener(NamedTuple):
    """Plain callbacks for one service. None may raise."""

    receive: Callable[[Packet, Label], bool]
    """Is given a packet and its source. Returns False to drop it as "queue_full"."""
    is_full: Callable[[], bool] = lambda: False
    close: Callable[[], None] = lambda: None
    """Is called when the router closes."""


class Exchange:
    def __init__(self, core: Core, on_link_change: Callable[[], None], random: Random) -> None:
        self.core = core
        self._transit, self._on_link_change = Transit(core), on_link_change
        self.switchboard = Switchboard(self._receive, self._link_changed, random)
        core.up = self.switchboard.up
        self.lines = Lines(self.switchboard)
        self.mailbox: Backlog | None = None
        self.is_closed = False
        self._loop = asyncio.get_running_loop()
        self._listeners: dict[int, Listener] = {}
        self._waiting: dict[int, asyncio.Future[Arrived | None]] = {}
        self._local_count = 0
        # A random start, so that no answer from before a restart fits a question after it.
        self._last_id = random.getrandbits(48)

    def services(self) -> dict[int, bool]:
        """Return each service that has a listener, and whether its queue is full."""
        return {service: listener.is_full() for service, listener in self._listeners.items()}

    def attach(self, service: int, listener: Listener) -> None:
        """Listen on a service until `detach`."""
        self.require_open()
        if service in self._listeners:
            raise ServiceInUseError(f"service {service} has a listener already")
        self._listeners[service] = listener

    def detach(self, service: int) -> None:
        self._listeners.pop(service, None)

    def listen(self, service: int) -> Backlog:
        """Listen on a service until the backlog is closed."""
        backlog = Backlog(lambda: self.detach(service))
        listener = Listener(
            receive=lambda packet, source: self._keep(backlog, packet, source),
            is_full=lambda: backlog.is_full,
            close=lambda: backlog.close("the router is closed"),
        )
        self.attach(service, listener)
        return backlog

    def keep_mailbox(self) -> None:
        """Listen on service 0 for whoever reads it later. Past the limit, the oldest goes."""
        self.mailbox = self.listen(0)

    def send(self, packet: Packet, label: Label) -> None:
        """Send a packet now. Raises DropError, or LinkFullError and leaves it fit to send again."""
        now_s = self._loop.time()
        actions = self.core.send(packet, label, now_s)
        first = actions[0] if actions else None
        if type(first) is Transmit:
            if self.lines.must_wait(first.peer):
                packet.ClearField("header")
                raise LinkFullError(first.peer)
            if not self.switchboard.send(first.peer, first.data):
                raise DropError(self.core.count(REASON_QUEUE_FULL, packet).reason)
        elif type(first) is Dropped:
            raise DropError(first.reason)
        elif self._local_count >= MAX_LOCAL:
            raise DropError(self.core.count(REASON_QUEUE_FULL, packet).reason)
        else:  # It is for this router, whose listener must not run inside its sender's call.
            self._local_count += 1
            self._loop.call_soon(self._perform_locally, actions, now_s)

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
        self.lines.close()
        while self._listeners:
            self._listeners.popitem()[1].close()
        for answer in self._waiting.values():
            if not answer.done():
                answer.set_result(None)

    def require_open(self) -> None:
        if self.is_closed:
            raise ClosedError("the router is closed")

    def _link_changed(self) -> None:
        self._transit.forget()
        self._on_link_change()

    def _receive(self, packets: list[bytes], now_s: float) -> None:
        for peer, batch in self._transit.sort(packets).items():
            if peer is None:
                for data in batch:
                    self._perform(self.core.receive(data, now_s), now_s)
            else:
                for data in self.switchboard.send_now(peer, batch):
                    self._perform(self.core.take_back(data, REASON_QUEUE_FULL, now_s), now_s)

    def _perform_locally(self, actions: Iterable[Action], now_s: float) -> None:
        self._local_count -= 1
        if not self.is_closed:
            self._perform(actions, now_s)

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
        listener = self._listeners.get(packet.service)
        if listener is None:
            return self.core.drop(packet, REASON_NO_LISTENER, now_s)
        if not listener.receive(packet, source):
            return self.core.drop(packet, REASON_QUEUE_FULL, now_s)
        return self.core.acknowledge(packet, now_s)

    def _keep(self, backlog: Backlog, packet: Packet, source: Label) -> bool:
        while backlog.is_full:
            if backlog is not self.mailbox:
                return False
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
        return True
