"""The core on an event loop: its actions go to links, to inboxes and to whoever waits."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Coroutine
from functools import partial
from typing import NamedTuple, TypeVar

from routerd.core.errors import DropError
from routerd.core.flow_cache import FlowCache
from routerd.core.keys import ipv6_address
from routerd.core.limits import IP_SERVICE
from routerd.core.link_paths import LinkPath, way_back
from routerd.core.router import Action, Arrived, Core, Dropped, Transmit
from routerd.errors import ClosedError, ServiceInUseError
from routerd.links.manager import LinkManager
from routerd.queues import BoundedQueue
from routerd.runtime.errors import LinkBusyError
from routerd.runtime.pending import PendingRequests
from routerd.runtime.timing import NetworkRoundTrip
from routerd.runtime.turns import Turns
from routerd.wire.v1.control_pb2 import Delivery
from routerd.wire.v1.label_pb2 import Label
from routerd.wire.v1.packet_pb2 import (
    KIND_DATA,
    KIND_KEY_REPLY,
    KIND_KEY_REQUEST,
    KIND_NOTICE,
    KIND_RELAY,
    REASON_NO_LISTENER,
    REASON_QUEUE_FULL,
    REASON_REPLAYED,
    Packet,
)

# How many packets may be under way from this router to itself.
MAX_LOCAL = 4096
MAX_TOKENS = 16_384

Result = TypeVar("Result")
Start = Callable[[Packet, float], list[Action]]
"""Has the core start a packet, at a time."""


class Listener(NamedTuple):
    """Plain callbacks for one service. They run inside the router's own, and must not fail."""

    receive: Callable[[Packet, Label], bool]
    """Is given a packet and its source. To drop it, returns False if full, or raises DropError."""
    is_full: Callable[[], bool] = lambda: False
    close: Callable[[], None] = lambda: None
    """Is called when the router closes."""


class DataPlane:
    """Joins a router's core to its links and its listeners."""

    def __init__(self, core: Core, links: LinkManager, on_link_change: Callable[[], None]) -> None:
        self.core, self.links, self.turns = core, links, Turns(links)
        self.flows, self._on_link_change = FlowCache(core), on_link_change
        links.on_packets, links.on_change = self._receive, self._link_changed
        links.on_room, core.up = self.turns.wake, links.up
        core.searches.is_strained = links.is_strained
        self.pending, self.round_trip = PendingRequests(links.random), NetworkRoundTrip(links)
        self.on_path: Callable[[str, LinkPath], object] = lambda name, back: None
        """Where data has come by a link path that leads both ways: whom to reply to, and how."""
        self.on_session: Callable[[Label], object] = lambda source: None
        """Is shown the source of each packet that arrives in a session."""
        self.on_key_message: Callable[[Arrived, float], list[Action]] = lambda *_: []
        self.on_relay: Callable[[Packet], object] = lambda packet: None
        self.try_receive: Callable[[bytes, float], bool] | None = None
        """Is offered each packet before the core is, and says whether it has taken it."""
        self.mailbox: BoundedQueue[bytes] | None = None
        self.is_closed = False
        self._loop = asyncio.get_running_loop()
        self._listeners: dict[int, Listener] = {}
        self._tasks: set[asyncio.Task[object]] = set()
        self._local_count = 0
        self._tokens: dict[tuple[str, int], None] = {}  # Of what was delivered, the oldest first.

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

    def listen(self, service: int) -> BoundedQueue[bytes]:
        """Listen on a service until the queue is closed."""
        queue = BoundedQueue[bytes]()
        queue.on_close = lambda: self.detach(service)
        listener = Listener(
            receive=lambda packet, source: self._keep(queue, packet, source),
            is_full=lambda: queue.is_full,
            close=lambda: queue.close("the router is closed"),
        )
        self.attach(service, listener)
        return queue

    def keep_mailbox(self) -> None:
        """Listen on service 0 for whoever reads it later. Past the limit, the oldest goes."""
        self.mailbox = self.listen(0)

    def send(self, packet: Packet, route: Label | LinkPath) -> None:
        """Send a packet now. Raises DropError, or LinkBusyError and leaves it fit to send again."""
        now_s = self.links.clock()
        if isinstance(route, tuple):
            actions = self.core.send(packet, route, now_s)
        else:
            actions = self.flows.send(packet, route, now_s)
        if type(first := actions[0]) is Transmit and not self.turns.try_acquire(first.peer):
            unroute(packet)
            raise LinkBusyError(first.peer)
        self._launch(actions, packet, now_s)

    def send_ahead(self, packet: Packet, route: Label | LinkPath) -> None:
        """Send a small packet ahead of the data that waits. If it is dropped, that is counted."""
        now_s = self.links.clock()
        self._perform(self.core.send(packet, route, now_s), now_s)

    def send_control(self, packet: Packet, path: LinkPath) -> None:
        """As `send_ahead`, by any links that are up."""
        now_s = self.links.clock()
        self._perform(self.core.send_control(packet, path, now_s), now_s)

    def launch(self, packet: Packet, route: Label | LinkPath) -> None:
        """As `send_ahead`, but raises DropError."""
        now_s = self.links.clock()
        self._launch(self.core.send(packet, route, now_s), packet, now_s)

    async def ask(self, start: Start, packet: Packet) -> Arrived:
        """Send a look-up or a handshake, ahead of the data that waits, and return its answer."""
        self.require_open()
        answered: asyncio.Future[Arrived | None] = self._loop.create_future()
        self.pending.expect(packet, lambda a: None if answered.done() else answered.set_result(a))
        try:
            now_s = self.links.clock()
            self._launch(start(packet, now_s), packet, now_s)
            if answer := await answered:
                if answer.packet.kind != KIND_NOTICE:
                    answered_s = self.links.clock()
                    self.round_trip.add(answered_s - now_s, answered_s)
                return answer
            raise ClosedError("the router is closed")
        finally:
            self.pending.forget(packet.id)

    def spawn(self, work: Coroutine[None, None, Result]) -> asyncio.Task[Result]:
        """Start a task that `close` cancels."""
        task = self._loop.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.remove)
        return task

    def close(self) -> None:
        self.is_closed = True
        self.links.close()
        while self._listeners:
            self._listeners.popitem()[1].close()
        self.pending.close()
        for task in self._tasks:
            task.cancel()

    async def wait_closed(self) -> None:
        await asyncio.gather(*self._tasks, asyncio.sleep(0), return_exceptions=True)

    def require_open(self) -> None:
        if self.is_closed:
            raise ClosedError("the router is closed")

    def _link_changed(self) -> None:
        self.flows.forget()
        self.turns.wake()
        self._on_link_change()

    def _receive(self, packets: list[bytes], now_s: float) -> None:
        for peer, batch in self.flows.route(packets).items():
            if not peer:
                for data in batch:
                    if self.try_receive is None or not self.try_receive(data, now_s):
                        self._perform(self.core.receive(data, now_s), now_s)
            else:
                for data in self.links.send_now(peer, batch, now_s):
                    self._perform(self.core.take_back(data, REASON_QUEUE_FULL, now_s), now_s)

    def _launch(self, actions: list[Action], packet: Packet, now_s: float) -> None:
        first = actions[0]
        if type(first) is Dropped:
            raise DropError(first.reason)
        if len(actions) > 1:  # A search, which goes wherever there is room.
            self._perform(actions, now_s)
        elif type(first) is Transmit:
            if not self.links.send(first.peer, first.data):
                raise DropError(self.core.count(REASON_QUEUE_FULL, packet).reason)
        elif self._local_count < MAX_LOCAL:
            # It is for this router, whose listener must not run inside its sender's call.
            self._local_count += 1
            self._loop.call_soon(self._perform_locally, actions, now_s)
        else:
            raise DropError(self.core.count(REASON_QUEUE_FULL, packet).reason)

    def _perform_locally(self, actions: list[Action], now_s: float) -> None:
        self._local_count -= 1
        if not self.is_closed:
            self._perform(actions, now_s)

    def _perform(self, actions: list[Action], now_s: float) -> None:
        for action in actions:
            if isinstance(action, Transmit):
                if not self.links.send(action.peer, action.data):
                    self._perform(self.core.take_back(action.data, REASON_QUEUE_FULL, now_s), now_s)
            elif isinstance(action, Arrived):
                if action.packet.kind == KIND_DATA:
                    self._perform(self._deliver(action, now_s), now_s)
                elif action.packet.kind in (KIND_KEY_REQUEST, KIND_KEY_REPLY):
                    self._perform(self.on_key_message(action, now_s), now_s)
                elif action.packet.kind == KIND_RELAY:
                    self.on_relay(action.packet)
                else:
                    self.pending.answer(action.packet.id, action)

    def _deliver(self, arrived: Arrived, now_s: float) -> list[Action]:
        packet, source = arrived.packet, arrived.source
        if packet.token and (source.name, packet.token) in self._tokens:
            self.core.count(REASON_REPLAYED, packet)
            return self.core.acknowledge(packet, now_s)
        listener = self._listeners.get(packet.service)
        if listener is None:
            return self.core.drop(packet, REASON_NO_LISTENER, now_s)
        if packet.header.cursor and packet.header.path:
            if not packet.header.one_way:
                is_ip = packet.service == IP_SERVICE
                name = str(ipv6_address(source.name)) if is_ip else source.name
                self.on_path(name, way_back(packet.header))
        elif packet.session:
            self.on_session(source)
        try:
            if not listener.receive(packet, source):
                raise DropError(REASON_QUEUE_FULL)
        except DropError as error:
            return self.core.drop(packet, error.reason, now_s)
        if packet.token:
            self._tokens[source.name, packet.token] = None
            if len(self._tokens) > MAX_TOKENS:
                del self._tokens[next(iter(self._tokens))]
        return self.core.acknowledge(packet, now_s)

    def _keep(self, queue: BoundedQueue[bytes], packet: Packet, source: Label) -> bool:
        while queue.is_full:
            if queue is not self.mailbox:
                return False
            queue.pop()
            self.core.drops["unread"] += 1
        delivery = Delivery(
            source=source,
            payload=packet.payload,
            service=packet.service,
            reply_service=packet.source_service,
            distance=packet.distance,
            handshake=packet.session,
        )
        data = delivery.SerializeToString()  # A third of the memory, and of a known size.
        queue.put(data, len(data))
        if packet.session and packet.id and queue.pressure and queue is not self.mailbox:
            # The session waits for this receipt, and so for the reader.
            packet.ClearField("payload")
            queue.when_room(partial(self._acknowledge, packet.SerializeToString()))
            packet.id = 0
        return True

    def _acknowledge(self, packet: bytes) -> None:
        if not self.is_closed:
            now_s = self.links.clock()
            self._perform(self.core.acknowledge(Packet.FromString(packet), now_s), now_s)


def unroute(packet: Packet) -> None:
    """Make a packet that has not left fit to be sent again."""
    is_traced = packet.header.HasField("trace")
    packet.ClearField("header")
    packet.ClearField("source")
    if is_traced:
        packet.header.trace.SetInParent()
