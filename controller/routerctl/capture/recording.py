"""Copying one link's packets from a router into a pcapng stream."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from time import time_ns

from routerctl.capture.describe import Legend, describe
from routerctl.capture.pcapng import file_header, packet_block, statistics_block
from routerctl.capture.sink import open_sink
from routerctl.control.live import LiveNetwork
from routerctl.text import printable
from routerd.wire.v1.control_pb2 import CapturedPacket


class Recording:
    """The link from `here` to `peer`, as the router `here` sees it."""

    def __init__(self, network: LiveNetwork, here: str, peer: str) -> None:
        self._network, self._here, self._peer = network, network.name(here), network.name(peer)
        network.link(here, peer)  # Refuses two routers that are no neighbours.
        self._legends: dict[int, Legend] = {}
        self.written = self.missed = 0

    async def run(self, path: Path | None, count: int | None, started: Callable[[], None]) -> None:
        """Write `count` packets, or until cancelled. A failed start leaves the file alone."""
        router = self._network.router(self._here)
        async with router.capture(self._peer) as captures, open_sink(path) as sink:
            await sink.write(file_header(printable(f"{self._here} – {self._peer}")))
            started()
            async for capture in captures:
                for packet in capture.packets:
                    await sink.write(self._block(packet))
                    self.written += 1
                    if self.written == count:
                        return
                if capture.missed:
                    self.missed += capture.missed
                    await sink.write(statistics_block(time_ns(), self.missed))

    def _block(self, captured: CapturedPacket) -> bytes:
        ends = (self._here, self._peer) if captured.leaves else (self._peer, self._here)
        summary, *details = describe(captured.packet, self._legend_of)
        comments = [printable(line) for line in (f"{' → '.join(ends)}: {summary}", *details)]
        return packet_block(captured.packet, captured.time_ns, comments, leaves=captured.leaves)

    def _legend_of(self, epoch: int) -> Legend:
        """Ids hold for one epoch. One that is not the network's has an empty legend."""
        if epoch not in self._legends:
            intent = self._network.intent()
            if intent and intent.epoch == epoch and (plan := self._network.plan(intent.running)):
                self._legends = dict([*self._legends.items()][-1:]) | {epoch: Legend(plan.topology)}
        return self._legends.get(epoch) or Legend()
