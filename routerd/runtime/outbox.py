"""The one way to send: name → label → route → queue → link."""

from __future__ import annotations

import asyncio
from collections import OrderedDict
from collections.abc import Callable, Coroutine
from dataclasses import dataclass, field
from functools import partial
from math import inf

from routerd import queues
from routerd.core.errors import DropError, reason_name
from routerd.errors import RouterError, UnknownNameError, UnreachableError
from routerd.runtime.data_plane import DataPlane, unroute
from routerd.runtime.destination import BROKEN, Route
from routerd.runtime.errors import LinkBusyError
from routerd.runtime.handshakes import Handshakes
from routerd.runtime.key_exchange import KeyExchange
from routerd.runtime.names import Resolver
from routerd.runtime.route_watch import RouteWatch
from routerd.runtime.turns import Turn
from routerd.wire.v1.label_pb2 import Label
from routerd.wire.v1.packet_pb2 import REASON_QUEUE_FULL, Packet

MAX_PACKETS = 4096
MAX_NAMES = 1024


class Outgoing:
    """A packet that has a payload and services, but no route yet."""

    def __init__(
        self,
        name: str,
        packet: Packet,
        on_done: Callable[[Outgoing, RouterError | None], object],
        label: Label | None = None,
        handshake_until_s: float = -inf,
    ) -> None:
        self.name, self.packet = name, packet
        self.on_done = on_done
        """Is told once that the packet has left, or why it will not. It must not raise."""
        self.label = label
        """Saves the look-up, for as long as its epoch lasts."""
        self.handshake_until_s = handshake_until_s
        """Until then it waits for the scheme's handshake, and then takes the plain route."""
        self.route: Route | None = None
        """The one that it was last tried by."""
        self.failure: RouterError | None = None
        """Why that failed here, while it waits for another."""

    @property
    def flow(self) -> tuple[str, bool, bool]:
        """Packets that wait for the same things share a send queue."""
        return self.name, self.label is None, self.packet.session


@dataclass(slots=True)
class _SendQueue:
    turn: Turn
    packets: OrderedDict[Outgoing, None] = field(default_factory=OrderedDict)
    task: asyncio.Task[None] | None = None
    """The look-up or the handshake that it waits for. Without one, it waits for a link."""


class Outbox:
    """A packet leaves at once if its label is known and its link has room. If not, it waits.

    Each name has its own queue, so its packets keep their order and hold up no other name's.
    """

    def __init__(
        self,
        plane: DataPlane,
        resolver: Resolver,
        handshakes: Handshakes,
        watch: RouteWatch,
        keys: KeyExchange,
        max_bytes: int = 0,
    ) -> None:
        self.count = self.size_bytes = 0
        """The packets that wait, and their payloads."""
        self._plane, self._core = plane, plane.core
        self._resolver, self._handshakes, self._watch = resolver, handshakes, watch
        self._keys, self._max_bytes = keys, max_bytes or queues.MAX_BYTES
        self._queues: dict[tuple[str, bool, bool], _SendQueue] = {}

    @property
    def is_half_full(self) -> bool:
        return 2 * self.count >= MAX_PACKETS or 2 * self.size_bytes >= self._max_bytes

    def send(self, item: Outgoing) -> None:
        """Never raises. `on_done` may be called from within."""
        if self._queues and (queue := self._queues.get(item.flow)):
            self._keep(queue, item)
        elif (need := self._start(item, None)) is not None:
            queue = _SendQueue(partial(self._advance, item.flow))
            if self._keep(queue, item):
                self._wait(queue, need)

    def label_at_hand(self, name: str) -> Label | None:
        """Return a name's label if `send` would have no wait, no error and no id for a packet."""
        if self._queues or self._plane.is_closed:
            return None
        try:
            route = self._resolver.route(to := self._resolver.destination(name))
            if route is None or isinstance(route, tuple) or to.is_watch_due:
                return None
            return route if self._keys.try_use(name, route) else None
        except RouterError:
            return None

    def awaits_label(self, item: Outgoing) -> bool:
        queue = self._queues.get(item.flow)
        return bool(queue and queue.task)

    def withdraw(self, item: Outgoing) -> None:
        """Forget a packet, if it still waits."""
        queue = self._queues.get(item.flow)
        if queue is None or item not in queue.packets:
            return
        del queue.packets[item]
        self.count -= 1
        self.size_bytes -= len(item.packet.payload)
        if not queue.packets:
            del self._queues[item.flow]
            self._plane.turns.leave(queue.turn)
            if queue.task:
                queue.task.cancel()

    def close(self) -> list[Outgoing]:
        """Forget what waits, and return it."""
        waiting = [item for queue in self._queues.values() for item in queue.packets]
        for item in waiting:
            self.withdraw(item)
        return waiting

    def _keep(self, queue: _SendQueue, item: Outgoing) -> bool:
        is_full = self.count >= MAX_PACKETS or self.size_bytes >= self._max_bytes
        if is_full or (not queue.packets and len(self._queues) >= MAX_NAMES):
            self._core.count(REASON_QUEUE_FULL, item.packet)
            item.on_done(item, UnreachableError(item.name, "queue_full", self._core.name))
            return False
        self._queues[item.flow], queue.packets[item] = queue, None
        self.count += 1
        self.size_bytes += len(item.packet.payload)
        return True

    def _advance(self, flow: tuple[str, bool, bool]) -> None:
        """Send a queue's packets until it is empty, or the first of them has to wait."""
        queue = self._queues.get(flow)
        while queue and queue.packets:
            if (need := self._start(next(iter(queue.packets)), queue)) is not None:
                self._wait(queue, need)
                return

    def _wait(self, queue: _SendQueue, need: str | _Wait) -> None:
        if isinstance(need, str):
            self._plane.turns.join(need, queue.turn)
        else:
            queue.task = self._plane.spawn(self._resume_after(need, queue))

    def _start(self, item: Outgoing, queue: _SendQueue | None) -> str | _Wait | None:
        """Send a packet or fail it. Or else return what it needs: a link's turn, or an answer."""
        error: RouterError | None = None
        try:
            self._plane.require_open()
            to = self._resolver.destination(item.name)
            if (route := self._resolver.route(to, item.label)) is None:
                return partial(self._look_up, item.name)
            if not self._keys.try_use(item.name, route):
                return partial(self._agree_on_keys, route)
            may_shake = item.packet.session and self._may_wait(item)
            if may_shake and isinstance(route, Label) and self._handshakes.begin(route):
                return partial(self._shake_hands, route, item.handshake_until_s)
            item.route = route
            self._watch.send(item.packet, to, route)
        except LinkBusyError as busy:
            return busy.peer
        except DropError as drop:
            error = UnreachableError(item.name, reason_name(drop.reason), self._core.name)
            may_repair = drop.reason in BROKEN and not item.failure
            if may_repair and route and (repair := self._resolver.repair(to, route)):
                item.failure = error
                unroute(item.packet)
                return partial(self._repair, repair, error)
        except RouterError as refusal:
            error = refusal
        if queue:
            self.withdraw(item)
        item.on_done(item, error)
        return None

    def _may_wait(self, item: Outgoing) -> bool:
        return asyncio.get_running_loop().time() < item.handshake_until_s

    async def _resume_after(self, wait: _Wait, queue: _SendQueue) -> None:
        waiting = list(queue.packets)  # Those that come later deserve a try of their own.
        try:
            await wait(waiting)
        except UnknownNameError:
            pass  # The miss is cached, and each packet will meet it.
        except RouterError as error:
            queue.task = None
            for item in filter(queue.packets.__contains__, waiting):
                self.withdraw(item)
                item.on_done(item, error)
        queue.task = None
        if queue.packets:
            queue.turn()

    async def _look_up(self, name: str, waiting: list[Outgoing]) -> None:
        await self._resolver.resolve(name)

    async def _repair(
        self, found: asyncio.Future[bool], otherwise: RouterError, waiting: list[Outgoing]
    ) -> None:
        await asyncio.wait([found])
        self._plane.require_open()
        if not found.result():
            raise otherwise

    async def _agree_on_keys(self, route: Route, waiting: list[Outgoing]) -> None:
        await self._keys.agree(route)

    async def _shake_hands(self, label: Label, until_s: float, waiting: list[Outgoing]) -> None:
        if handshake := self._handshakes.begin(label):
            await asyncio.wait([handshake], timeout=until_s - asyncio.get_running_loop().time())
        for item in waiting:
            item.handshake_until_s = -inf


_Wait = Callable[[list[Outgoing]], Coroutine[None, None, None]]
