"""One send from start to end: the look-up, the handshake, its turn at the link, and the receipt."""

from __future__ import annotations

import asyncio
from time import perf_counter

from routerd.core.epoch import Epoch
from routerd.core.errors import DropError, reason_name
from routerd.errors import UnknownNameError, UnreachableError
from routerd.runtime.exchange import Exchange
from routerd.runtime.handshakes import Handshakes
from routerd.runtime.names import Resolver
from routerd.runtime.requests import DEFAULT_TIMEOUT_S, destination_name
from routerd.wire.v1.control_pb2 import SendRequest, SendResult
from routerd.wire.v1.label_pb2 import Label
from routerd.wire.v1.packet_pb2 import (
    KIND_DATA,
    KIND_ECHO,
    KIND_NOTICE,
    REASON_QUEUE_FULL,
    REASON_STALE_EPOCH,
    Packet,
)

MAX_SENDS = 4096
MAX_TRIES = 16
# A loop of sends that never has to wait would starve the router's hellos.
_SENDS_PER_TURN = 64


class Dispatcher:
    def __init__(self, exchange: Exchange, resolver: Resolver) -> None:
        self._exchange, self._core, self._resolver = exchange, exchange.core, resolver
        self._handshakes = Handshakes(exchange)
        self._under_way = 0
        self._started = 0

    async def submit(self, request: SendRequest) -> SendResult:
        """Carry out a request that `check_request` has passed. A loss is a result, not an error."""
        self._exchange.require_open()
        if self._core.active is None:
            return SendResult(reason="no_table", reached=self._core.name)
        result = SendResult()
        _stamp(result, self._core.active)
        if self._under_way >= MAX_SENDS:
            result.reason, result.reached = "queue_full", self._core.name
        else:
            await self._try(request, result)
        # Afterwards, so that no later send overtakes this one.
        self._started += 1
        if not self._started % _SENDS_PER_TURN:
            await asyncio.sleep(0)
        return result

    async def _try(self, request: SendRequest, result: SendResult) -> None:
        """While it waits, `result.reason` is what a timeout would mean."""
        timeout_s = request.timeout_ms / 1000 or DEFAULT_TIMEOUT_S
        self._under_way += 1
        try:
            async with asyncio.timeout(timeout_s) as timeout:
                # A packet can do without a handshake, so that gets only half of the time.
                shake_until_s = (timeout.when() or 0) - timeout_s / 2
                for _ in range(MAX_TRIES):  # Again only if the epoch has changed meanwhile.
                    result.reason = "lookup_timeout"
                    label = await self._label(request)
                    if request.handshake and (handshake := self._handshakes.begin(label)):
                        left_s = shake_until_s - asyncio.get_running_loop().time()
                        await asyncio.wait([handshake], timeout=left_s)
                    if await self._send(request, label, result):
                        return
                raise DropError(self._core.count(REASON_STALE_EPOCH, None).reason)
        except TimeoutError:
            if result.reason == "queue_full":
                self._core.count(REASON_QUEUE_FULL, None)
                result.reached = self._core.name
        except UnknownNameError:
            result.reason = "unknown_name"
        except UnreachableError as error:
            result.reason = error.reason
        except DropError as error:
            result.reason, result.reached = reason_name(error.reason), self._core.name
        finally:
            self._under_way -= 1

    def _is_usable(self, label: Label) -> bool:
        active = self._core.active
        return bool(active and active.table.epoch <= label.epoch in self._core.epochs)

    async def _label(self, request: SendRequest) -> Label:
        if self._is_usable(request.label):
            return request.label
        return await self._resolver.resolve(destination_name(request))

    async def _send(self, request: SendRequest, label: Label, result: SendResult) -> bool:
        """Return False if the label went out of date before the packet could leave."""
        packet = Packet(
            kind=KIND_ECHO if request.echo else KIND_DATA,
            payload=request.payload,
            service=request.service,
            source_service=request.reply_service,
            distance=request.distance,
            session=request.handshake,
        )
        left_s: float | None = None

        def leave() -> None:
            nonlocal left_s
            self._exchange.require_open()
            if self._is_usable(label):
                _stamp(result, self._core.epochs[label.epoch])
                if request.trace:
                    packet.header.trace.SetInParent()
                now_s = perf_counter()  # uvloop's clock counts whole milliseconds.
                self._exchange.send(packet, label)
                left_s, result.reason = now_s, "timeout" if packet.id else ""

        result.reason = "queue_full"
        if not (request.confirm or request.echo):
            await self._exchange.lines.in_turn(leave)
            return left_s is not None
        with self._exchange.questions.asking(packet) as wait_for_answer:
            await self._exchange.lines.in_turn(leave)
            if left_s is None:
                return False
            answer, reached = await wait_for_answer()
        result.rtt_ms = (perf_counter() - left_s) * 1000
        result.reached, result.bypassed = reached.name, answer.report.bypassed
        result.trace.CopyFrom(answer.report.trace)
        result.reason = reason_name(answer.report.reason) if answer.kind == KIND_NOTICE else ""
        return True


def _stamp(result: SendResult, epoch: Epoch) -> None:
    result.epoch, result.plan_digest = epoch.table.epoch, epoch.table.config.plan_digest
