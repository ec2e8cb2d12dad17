"""Noticing that a route has failed, even where its packets ask for no answer."""

from __future__ import annotations

import asyncio
from functools import partial

from routerd.core.router import Arrived, fills_a_frame, has_short_label
from routerd.runtime.data_plane import DataPlane
from routerd.runtime.destination import BROKEN, Destination, Route
from routerd.runtime.names import Resolver
from routerd.wire.v1.packet_pb2 import KIND_ECHO, KIND_NOTICE, Packet

WATCH_EVERY_S = 1.0


class RouteWatch:
    """About once a second, a packet to each destination asks for a receipt.

    A notice of a failure starts a repair. Silence only has the route tried again first.
    """

    def __init__(self, plane: DataPlane, resolver: Resolver) -> None:
        self._plane, self._resolver = plane, resolver
        self._timers: dict[int, asyncio.TimerHandle] = {}

    def send(self, packet: Packet, to: Destination, route: Route) -> None:
        """As `DataPlane.send`."""
        plane = self._plane
        if not to.is_watch_due or to.name == plane.core.name:
            plane.send(packet, route)
            return
        to.distance, to.session = packet.distance, packet.session
        if packet.id:
            plane.send(watched := packet, route)
        elif has_short_label(packet) and fills_a_frame(packet.payload):
            plane.send(packet, route)  # A receipt would need our whole label in it.
            watched = Packet(kind=KIND_ECHO, id=plane.pending.new_id())
            plane.send_ahead(watched, route)
        else:
            packet.id = plane.pending.new_id()
            try:
                plane.send(watched := packet, route)
            except Exception:
                packet.id = 0
                raise
        timeout_s = plane.round_trip.timeout_s
        to.watch_s = to.used_s + max(WATCH_EVERY_S, timeout_s)
        # A session's receipt waits for the reader, and so says nothing of the round trip.
        sent_s = None if packet.session else to.used_s
        plane.pending.observe(watched.id, partial(self._answered, to, route, sent_s))
        loop = asyncio.get_running_loop()
        self._timers[watched.id] = loop.call_later(timeout_s, self._overdue, watched.id, to, route)

    def close(self) -> None:
        while self._timers:
            self._timers.popitem()[1].cancel()

    def _answered(self, to: Destination, route: Route, sent_s: float | None, got: Arrived) -> None:
        answer, now_s = got.packet, self._plane.links.clock()
        self._timers.pop(answer.id).cancel()
        if answer.kind != KIND_NOTICE:
            if sent_s is not None:
                self._plane.round_trip.add(now_s - sent_s, now_s)
            if not answer.header.path:
                to.proven_s = now_s
        elif answer.report.reason in BROKEN:
            self._resolver.repair(to, route)

    def _overdue(self, packet_id: int, to: Destination, route: Route) -> None:
        del self._timers[packet_id]
        self._plane.pending.stop_observing(packet_id)
        if not self._resolver.is_outdated(route):
            self._resolver.find(to, route)
