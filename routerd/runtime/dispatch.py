"""A SendRequest from start to end: through the outbox, and back with its receipt."""

from __future__ import annotations

import asyncio
from copy import copy
from math import inf
from secrets import randbits

from routerd.core.errors import reason_name
from routerd.core.router import Arrived
from routerd.errors import ClosedError, RouterError, UnknownNameError, UnreachableError
from routerd.runtime.data_plane import DataPlane
from routerd.runtime.destination import BROKEN
from routerd.runtime.errors import HandshakeLostError
from routerd.runtime.key_exchange import KeyExchange
from routerd.runtime.names import Resolver
from routerd.runtime.outbox import Outbox, Outgoing
from routerd.runtime.requests import DEFAULT_TIMEOUT_S, MAX_TIMEOUT_S, destination_name
from routerd.wire.v1.control_pb2 import SendRequest, SendResult
from routerd.wire.v1.label_pb2 import Label
from routerd.wire.v1.packet_pb2 import (
    KIND_DATA,
    KIND_ECHO,
    KIND_NOTICE,
    REASON_QUEUE_FULL,
    REASON_UNKNOWN_KEYS,
    Packet,
)

MAX_SENDS = 4096
MAX_RESENDS = 2
# A loop of sends that never has to wait would starve the router's hellos.
_SENDS_PER_TURN = 64


class _Attempt:
    """One packet, on its way through the outbox and the network."""

    def __init__(
        self, plane: DataPlane, outbox: Outbox, request: SendRequest, handshake_until_s: float
    ) -> None:
        self._plane, self._outbox = plane, outbox
        self._needs_answer = request.confirm or request.echo
        self.outcome: asyncio.Future[Arrived | RouterError | None] = asyncio.Future()
        self.left_s: float | None = None
        label, packet = request.label if request.HasField("label") else None, _packet_for(request)
        self.item = Outgoing(
            destination_name(request), packet, self._left, label, handshake_until_s
        )
        if self._needs_answer:
            plane.pending.expect(
                packet,
                lambda a: self._end(a or ClosedError("the router is closed")),
                self.item.name,
            )
        outbox.send(self.item)

    def abandon(self) -> None:
        self._outbox.withdraw(self.item)
        self._plane.pending.forget(self.item.packet.id)

    def _left(self, item: Outgoing, error: RouterError | None) -> None:
        self.left_s = self._plane.links.clock()
        if error or not self._needs_answer:
            self._end(error)

    def _end(self, outcome: Arrived | RouterError | None) -> None:
        if not self.outcome.done():
            self.ended_s = self._plane.links.clock()
            self.outcome.set_result(outcome)


class Dispatcher:
    """Carries out the sends that someone awaits."""

    def __init__(
        self, plane: DataPlane, resolver: Resolver, keys: KeyExchange, outbox: Outbox
    ) -> None:
        self._plane, self._core = plane, plane.core
        self._resolver, self._keys, self._outbox = resolver, keys, outbox
        self._loop = asyncio.get_running_loop()
        self._under_way = self._started = 0

    async def submit(self, request: SendRequest) -> SendResult:
        """Carry out a request that `check_request` has passed. A loss is a result, not an error."""
        self._plane.require_open()
        result = SendResult()
        self._stamp(result, 0)
        self._under_way += 1
        try:
            if self._under_way > MAX_SENDS:
                result.reason, result.reached = "queue_full", self._core.name
            else:
                await self._send(request, result)
        except UnknownNameError:
            result.reason = "unknown_name"
        except UnreachableError as error:
            result.reason, result.reached = error.reason, error.at or ""
        finally:
            self._under_way -= 1
        # Afterwards, so that no later send overtakes this one.
        self._started += 1
        if not self._started % _SENDS_PER_TURN:
            await asyncio.sleep(0)
        return result

    def default_timeout_s(self) -> float:
        """Long enough for a look-up, a handshake and a receipt."""
        return min(max(DEFAULT_TIMEOUT_S, 4 * self._plane.round_trip.timeout_s), MAX_TIMEOUT_S)

    def close(self) -> None:
        for item in self._outbox.close():
            item.on_done(item, ClosedError("the router is closed"))

    async def _send(self, request: SendRequest, result: SendResult) -> None:
        """Send once, and once more if the packet is known to be lost and another route is found."""
        timeout_s = request.timeout_ms / 1000 or self.default_timeout_s()
        if self._keys.guard and request.confirm and not request.token:
            request = copy(request)
            request.token = randbits(64)
        # A packet can do without a handshake, so that gets only half of the time.
        attempt = _Attempt(self._plane, self._outbox, request, self._loop.time() + timeout_s / 2)
        attempts = [attempt]
        try:
            if not attempt.outcome.done():
                async with asyncio.timeout(timeout_s):
                    while len(attempts) <= MAX_RESENDS and await self._is_rerouted(
                        attempt, request
                    ):
                        attempt = _Attempt(self._plane, self._outbox, request, -inf)
                        attempts.append(attempt)
                    await asyncio.wait([attempt.outcome])
        except TimeoutError:
            if not attempt.outcome.done():
                raise self._timed_out(attempt) from None
        finally:
            route = attempt.item.route
            self._stamp(result, route.epoch if isinstance(route, Label) else 0)
            for each in attempts:
                each.abandon()
        match attempt.outcome.result():
            case RouterError() as error:
                if isinstance(error, HandshakeLostError) and request.trace:
                    result.trace.CopyFrom(error.report.trace)
                    result.bypassed = error.report.bypassed
                raise error
            case Arrived(packet=answer, source=reached):
                report = answer.report
                result.rtt_ms = (attempt.ended_s - (attempt.left_s or 0)) * 1000
                result.reached, result.bypassed = reached.name, report.bypassed
                result.trace.CopyFrom(report.trace)
                result.reason = reason_name(report.reason) if answer.kind == KIND_NOTICE else ""

    async def _is_rerouted(self, attempt: _Attempt, request: SendRequest) -> bool:
        """Wait for an attempt to end. Return True if another, by a new route, is worth making.

        Data is sent again only after a notice, since it must not arrive twice. An echo may.
        """
        item, outcome = attempt.item, attempt.outcome
        while not outcome.done():
            pause_s = self._plane.round_trip.timeout_s if request.echo else None
            await asyncio.wait([outcome], timeout=pause_s)
            path = self._resolver.destination(item.name).path if item.route else ()
            if request.echo and path not in ((), item.route) and not outcome.done():
                return True
        answer = outcome.result()
        if not (isinstance(answer, Arrived) and item.route):
            return False
        if answer.packet.report.reason == REASON_UNKNOWN_KEYS:
            await self._keys.replace(item.route, attempt.left_s or 0)
            return True
        if answer.packet.report.reason not in BROKEN:
            return False
        repair = self._resolver.repair(self._resolver.destination(item.name), item.route)
        if repair is None:
            return False
        await asyncio.wait([repair])
        self._plane.require_open()
        return repair.result()

    def _timed_out(self, attempt: _Attempt) -> RouterError:
        item = attempt.item
        if attempt.left_s is not None:
            return UnreachableError(item.name, "timeout")
        if item.failure:
            return item.failure
        if not self._outbox.awaits_label(item):
            self._core.count(REASON_QUEUE_FULL, None)
            return UnreachableError(item.name, "queue_full", self._core.name)
        if self._keys.is_under_way(item.name):
            return UnreachableError(item.name, "handshake_timeout")
        return self._resolver.why_unresolved(item.name)

    def _stamp(self, result: SendResult, number: int) -> None:
        if epoch := self._core.epochs.get(number) or self._core.active:
            result.epoch, result.plan_digest = epoch.table.epoch, epoch.table.config.plan_digest


def _packet_for(request: SendRequest) -> Packet:
    packet = Packet(
        kind=KIND_ECHO if request.echo else KIND_DATA,
        payload=request.payload,
        service=request.service,
        source_service=request.reply_service,
        distance=request.distance,
        session=request.handshake,
        token=request.token if request.confirm else 0,
    )
    if request.trace:
        packet.header.trace.SetInParent()
    return packet
