"""One send from start to end: the look-up, the handshake, the packet and its receipt."""

from __future__ import annotations

import asyncio
from contextlib import suppress
from time import perf_counter

from routerd.core.epoch import Epoch
from routerd.core.errors import DropError, reason_name
from routerd.core.router import Action
from routerd.errors import UnknownNameError, UnreachableError
from routerd.exchange import Exchange, Start
from routerd.names import Resolver
from routerd.sender import DEFAULT_TIMEOUT_S, destination_name
from routerd.wire.v1.control_pb2 import SendRequest, SendResult
from routerd.wire.v1.label_pb2 import Label
from routerd.wire.v1.packet_pb2 import KIND_DATA, KIND_ECHO, KIND_HANDSHAKE, KIND_NOTICE, Packet

MAX_SENDS = 4096
HANDSHAKE_TIMEOUT_S = 1.0
# A loop of sends that never has to wait would starve the router's hellos.
_SENDS_PER_TURN = 64


class Dispatcher:
    def __init__(self, exchange: Exchange, resolver: Resolver) -> None:
        self._exchange, self._core, self._resolver = exchange, exchange.core, resolver
        self._under_way = 0
        self._started = 0

    async def submit(self, request: SendRequest) -> SendResult:
        """Carry out a request that `check_request` has passed. A loss is a result, not an error."""
        self._started += 1
        if not self._started % _SENDS_PER_TURN:
            await asyncio.sleep(0)
        self._exchange.require_open()
        if self._core.active is None:
            return SendResult(reason="no_table", reached=self._core.name)
        result = SendResult()
        _stamp(result, self._core.active)
        if self._under_way >= MAX_SENDS:
            result.reason, result.reached = "queue_full", self._core.name
            return result

        self._under_way += 1
        label = None
        try:
            async with asyncio.timeout(request.timeout_ms / 1000 or DEFAULT_TIMEOUT_S):
                label = await self._label(request)
                if request.handshake and await self._shake_hands(label):
                    label = await self._label(request)  # The epoch may have changed meanwhile.
                await self._send(request, label, result)
        except TimeoutError:
            result.reason = "lookup_timeout" if label is None else "timeout"
        except UnknownNameError:
            result.reason = "unknown_name"
        except UnreachableError as error:
            result.reason = error.reason
        except DropError as error:
            result.reason, result.reached = reason_name(error.reason), self._core.name
        finally:
            self._under_way -= 1
        return result

    async def _label(self, request: SendRequest) -> Label:
        """Return a label that can be used now."""
        label, active = request.label, self._core.active
        if active and label.epoch >= active.table.epoch and label.epoch in self._core.epochs:
            return label
        return await self._resolver.resolve(destination_name(request))

    def _toward(self, label: Label) -> Start:
        def start(packet: Packet, now_s: float) -> list[Action]:
            return self._core.send(packet, label, now_s)

        return start

    async def _shake_hands(self, label: Label) -> bool:
        """Return whether one was needed. If it fails, the packet takes the plain route."""
        if not self._core.epochs[label.epoch].needs_handshake(label):
            return False
        with suppress(TimeoutError, DropError):
            async with asyncio.timeout(HANDSHAKE_TIMEOUT_S):
                await self._exchange.ask(self._toward(label), Packet(kind=KIND_HANDSHAKE))
        return True

    async def _send(self, request: SendRequest, label: Label, result: SendResult) -> None:
        _stamp(result, self._core.epochs[label.epoch])
        packet = Packet(
            kind=KIND_ECHO if request.echo else KIND_DATA,
            payload=request.payload,
            service=request.service,
            source_service=request.reply_service,
            distance=request.distance,
            session=request.handshake,
        )
        if request.trace:
            packet.header.trace.SetInParent()
        if not (request.confirm or request.echo):
            self._exchange.start(self._toward(label), packet)
            return
        started_s = perf_counter()  # uvloop's clock counts whole milliseconds.
        answer, reached = await self._exchange.ask(self._toward(label), packet)
        result.rtt_ms = (perf_counter() - started_s) * 1000
        result.reached, result.bypassed = reached.name, answer.report.bypassed
        result.trace.CopyFrom(answer.report.trace)
        if answer.kind == KIND_NOTICE:
            result.reason = reason_name(answer.report.reason)


def _stamp(result: SendResult, epoch: Epoch) -> None:
    result.epoch, result.plan_digest = epoch.table.epoch, epoch.table.config.plan_digest
