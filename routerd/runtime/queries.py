"""The three ways to ask for a route, and what their answers teach. No timer runs here."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from math import inf

from google.protobuf.message import DecodeError

from routerd.core.errors import DropError
from routerd.core.keys import may_answer_for
from routerd.core.link_paths import way_back
from routerd.core.router import Arrived
from routerd.errors import ClosedError
from routerd.runtime.data_plane import DataPlane, Start
from routerd.runtime.destination import BROKEN, Destination, Route
from routerd.wire.v1 import packet_pb2 as wire
from routerd.wire.v1.label_pb2 import Label
from routerd.wire.v1.packet_pb2 import Packet

Query = asyncio.Task[None]
"""Ends when its answer or a notice has come. Silence leaves it open."""


class Queries:
    """Those for one destination. Each stays open until `close`, so a late answer counts too."""

    def __init__(self, plane: DataPlane, to: Destination) -> None:
        self.answered: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        """Done once the Destination holds a route, or that the name is unknown."""
        self.on_refusal: Callable[[], object] = lambda: None
        """A look-up, or an echo by the tables, has met a failure."""
        self._plane, self._core, self._to = plane, plane.core, to
        self._sent: list[Query] = []
        self._copy = plane.links.random.randrange(2)

    @property
    def holders(self) -> int:
        """How many nodes can be asked for the name's record."""
        return len(self._core.table.directory.trees) if self._core.table else 0

    def look_up(self) -> Query:
        """Ask the next holder for the label."""
        self._copy = copy = (self._copy + 1) % max(self.holders, 1)
        return self._send(
            Packet(), lambda packet, at_s: self._core.look_up(packet, self._to.name, copy, at_s)
        )

    def echo(self, route: Route, *, is_overheard: bool = False) -> Query:
        """Try a route. One that is only overheard proves no failure by failing."""
        kind = wire.KIND_PROBE if self._core.guard else wire.KIND_ECHO
        return self._send(
            Packet(kind=kind, distance=self._to.distance, session=self._to.session),
            lambda packet, at_s: self._core.send(packet, route, at_s),
            tells_refusal=not is_overheard,
        )

    def search(self) -> Query:
        """Ask everyone."""
        return self._send(
            Packet(),
            lambda packet, at_s: self._core.look_up(packet, self._to.name, None, at_s),
            tells_refusal=False,
        )

    def settle(self) -> None:
        if not self.answered.done():
            self.answered.set_result(None)

    def close(self) -> None:
        for query in self._sent:
            query.cancel()

    def _send(self, packet: Packet, start: Start, *, tells_refusal: bool = True) -> Query:
        async def ask() -> None:
            try:
                is_refused = self._learn(await self._plane.ask(start, packet))
            except DropError as error:
                is_refused = error.reason in BROKEN
            except ClosedError:
                return
            if is_refused and tells_refusal:
                self.on_refusal()

        self._sent.append(query := self._plane.spawn(ask()))
        return query

    def _learn(self, arrived: Arrived) -> bool:
        """Write what an answer says into the Destination. Return whether it is a refusal."""
        answer, source = arrived.packet, arrived.source
        to, now_s, is_by_path = self._to, self._plane.links.clock(), bool(answer.header.path)
        if answer.kind == wire.KIND_NOTICE:
            return answer.report.reason in BROKEN
        if answer.kind == wire.KIND_LOOKUP_REPLY and not answer.payload:
            to.label, to.epoch, to.missed_s = None, answer.header.epoch, now_s
            if self._core.table and self._core.table.config.is_partial:
                return True  # A plan that leaves failures out does not know who has returned since.
            self.settle()
            return False
        label = _label_in(answer) if answer.kind == wire.KIND_LOOKUP_REPLY else source
        if label is None or not may_answer_for(label.name, to.name):
            return False
        if label.epoch in self._core.epochs and (is_by_path or label.epoch == answer.header.epoch):
            to.label, to.epoch, to.missed_s = label, label.epoch, -inf
        if is_by_path:
            to.path, to.used_s = way_back(answer.header), now_s
            to.reset_back_off()
        elif answer.kind in (wire.KIND_RECEIPT, wire.KIND_PROBE_REPLY):
            to.path, to.proven_s = (), now_s
        self.settle()
        return False


def _label_in(reply: Packet) -> Label | None:
    try:
        return Label.FromString(reply.payload)
    except DecodeError:
        return None
