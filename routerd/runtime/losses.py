"""Telling senders that do not await their packets of a loss, as ICMP does.

This watches an application's flow, and only reports. route_watch.py watches the route, which all
flows to a name share, and has it repaired. Where both pick one packet, it costs one receipt.
"""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Hashable
from functools import partial

from routerd.core.errors import reason_name
from routerd.core.router import Arrived
from routerd.errors import UnreachableError
from routerd.runtime.outbox import Outgoing
from routerd.runtime.pending import PendingRequests
from routerd.wire.v1.packet_pb2 import KIND_NOTICE

MAX_WATCHED = 1024
TIMEOUT_S = 1.0
# Enough of a lost payload for an ICMP error to quote.
_KEPT_BYTES = 2560


class LossWatcher:
    """A notice names its packet only by the id, and a packet with an id costs a receipt.

    So one packet at a time has one, for each flow. A fault that lasts is reported within a round
    trip, and a stray loss mostly is not, as with ICMP.
    """

    def __init__(
        self,
        pending: PendingRequests,
        on_loss: Callable[[bytes, UnreachableError], object],
        *,
        is_sparing: bool = False,
    ) -> None:
        """If it `is_sparing`, a flow's next packet waits out the timeout even after an answer."""
        self._pending, self._on_loss, self._is_sparing = pending, on_loss, is_sparing
        self._time = asyncio.get_running_loop().time
        self._watched: dict[Hashable, tuple[int, float]] = {}  # An id, and until when.

    def is_due(self, flow: Hashable) -> bool:
        watched = self._watched.get(flow)
        return watched is None or self._time() >= watched[1]

    def watch(self, item: Outgoing, flow: Hashable) -> None:
        """Give a packet an id, if its flow is due for one."""
        if not self.is_due(flow):
            return
        if flow in self._watched:
            self.forget(flow)
        elif len(self._watched) >= MAX_WATCHED:
            self.forget(next(iter(self._watched)))
        start = item.packet.payload[:_KEPT_BYTES]
        self._pending.expect(item.packet, partial(self._answered, flow, item.name, start))
        self._watched[flow] = item.packet.id, self._time() + TIMEOUT_S

    def forget(self, flow: Hashable) -> None:
        self._pending.forget(self._watched.pop(flow, (0, 0))[0])

    def close(self) -> None:
        for flow in list(self._watched):
            self.forget(flow)

    def _answered(self, flow: Hashable, name: str, start: bytes, answer: Arrived | None) -> None:
        if not self._is_sparing:
            self.forget(flow)
        if answer and answer.packet.kind == KIND_NOTICE:
            reason = reason_name(answer.packet.report.reason)
            self._on_loss(start, UnreachableError(name, reason, answer.source.name))
