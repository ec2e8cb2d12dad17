"""Links over TCP: one end dials, again and again, and the other listens."""

from __future__ import annotations

import asyncio
import socket
from collections import Counter
from collections.abc import Collection, Iterable
from contextlib import suppress
from random import uniform
from typing import Protocol, cast

from routerd.core.limits import MAX_FRAME_BYTES
from routerd.endpoints import Endpoint
from routerd.links.errors import Fault
from routerd.links.link import Link, Wire

MAX_QUEUE_BYTES = 1024 * 1024
MAX_STRANGERS = 256
# A connection ends after this long without a neighbour that is heard through it.
PATIENCE_S = 5.0
FIRST_RETRY_S = 0.05
LAST_RETRY_S = 1.0
_LENGTH_BYTES = 4


def bind_tcp(endpoint: Endpoint) -> socket.socket:
    return socket.create_server(endpoint, family=endpoint.family)


class Receiver(Protocol):
    """A router's Switchboard, or what stands for several."""

    drops: Counter[str]

    def receive(self, frames: Iterable[bytes], via: Wire | None = None) -> Link | None: ...
    def disconnect(self, link: Link) -> None: ...


class _Connection(asyncio.BufferedProtocol):
    """Frames on a stream. It is a stranger until a frame from it has opened."""

    def __init__(self, owner: TcpLinks) -> None:
        self._owner = owner
        self._loop = asyncio.get_running_loop()
        self._unread = bytearray()
        self.link: Link | None = None
        self.congested = False
        self.was_heard = False
        self.closed = asyncio.Event()

    @property
    def crowded(self) -> bool:
        return self._transport.get_write_buffer_size() > MAX_QUEUE_BYTES // 4

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._transport.set_write_buffer_limits(MAX_QUEUE_BYTES)
        self._heard_at_s = self._loop.time()
        self._timer = self._loop.call_later(PATIENCE_S, self._check)
        self._owner.admit(self)

    def connection_lost(self, error: Exception | None) -> None:
        self._timer.cancel()
        self._owner.forget(self)
        self.closed.set()

    def pause_writing(self) -> None:
        self.congested = True

    def resume_writing(self) -> None:
        self.congested = False

    def get_buffer(self, size_hint: int) -> memoryview:
        return self._owner.scratch

    def buffer_updated(self, count: int) -> None:
        frames = self._cut_frames(self._owner.scratch[:count])
        link = self._owner.switchboard.receive(frames, self)
        if link and link.wire is self and link.hears:
            self._heard_at_s, self.was_heard = self._loop.time(), True
            if link is not self.link:
                self._owner.assign(self, link)
        if count == len(self._owner.scratch) and not self._transport.is_closing():
            # uvloop would read on, many times over, and starve the other links and the timer.
            self._transport.pause_reading()
            self._loop.call_soon(self._transport.resume_reading)

    def send(self, frames: list[bytes]) -> int:
        # Past the first limit only hellos come, and the rest of a packet that is under way.
        is_full = self.congested and self._transport.get_write_buffer_size() > 2 * MAX_QUEUE_BYTES
        if is_full or self._transport.is_closing():
            return len(frames)
        self._transport.write(b"".join([len(f).to_bytes(_LENGTH_BYTES) + f for f in frames]))
        return 0

    def close(self, *, gently: bool = False) -> None:
        if gently and not self._transport.get_write_buffer_size():
            self._transport.close()
        else:
            self._transport.abort()

    def _cut_frames(self, arrived: memoryview) -> list[bytes]:
        unread, frames = self._unread, []
        unread += arrived
        while len(unread) >= _LENGTH_BYTES:
            end = _LENGTH_BYTES + int.from_bytes(unread[:_LENGTH_BYTES])
            if end > _LENGTH_BYTES + MAX_FRAME_BYTES:
                self._owner.switchboard.drops[Fault.OVERSIZED] += 1
                self.close()
            if len(unread) < end:
                break
            frames.append(bytes(unread[_LENGTH_BYTES:end]))
            del unread[:end]
        return frames

    def _check(self) -> None:
        is_heard = self.link is not None and self.link.wire is self and self.link.hears
        if is_heard or self._loop.time() - self._heard_at_s < PATIENCE_S / 2:
            self._timer = self._loop.call_later(PATIENCE_S, self._check)
        else:
            self.close()


class TcpLinks:
    def __init__(self, switchboard: Receiver) -> None:
        self.switchboard = switchboard
        self.scratch = memoryview(bytearray(64 * 1024))
        self.socket: socket.socket | None = None
        self._server: asyncio.Server | None = None
        self._strangers: dict[_Connection, None] = {}  # The oldest first.
        self._assigned: dict[Link, _Connection] = {}
        self._dialers: dict[Link, tuple[Endpoint, asyncio.Task[None]]] = {}

    def serve(self, before: Collection[Link], links: Collection[Link]) -> None:
        """Carry one router's links in place of those that it had before."""
        wanted = {link: link.spec.endpoint for link in links if link.spec.over_tcp}
        for link in before:
            if link not in wanted and link in self._assigned:
                self._assigned[link].close()
            if link in self._dialers and self._dialers[link][0] != wanted.get(link):
                self._dialers.pop(link)[1].cancel()
        for link, to in wanted.items():
            if to and link not in self._dialers:
                self._dialers[link] = to, asyncio.create_task(self._dial(link, to))

    async def listen(self, listener: socket.socket | None) -> None:
        loop = asyncio.get_running_loop()
        if listener is not self.socket:
            if self._server:
                self._server.close()
            self.socket, self._server = listener, None
            if listener:
                self._server = await loop.create_server(lambda: _Connection(self), sock=listener)

    async def close(self) -> None:
        if self._server:
            self._server.close()
        connections = [*self._strangers, *self._assigned.values()]
        for connection in connections:
            connection.close(gently=True)
        dialers = [dialer for _, dialer in self._dialers.values()]
        for dialer in dialers:
            dialer.cancel()
        endings = [connection.closed.wait() for connection in connections]
        await asyncio.gather(*dialers, *endings, return_exceptions=True)

    def admit(self, connection: _Connection) -> None:
        """Past the limit the oldest stranger goes, so that idle ones cannot lock neighbours out."""
        self._strangers[connection] = None
        if len(self._strangers) > MAX_STRANGERS:
            oldest = next(iter(self._strangers))
            del self._strangers[oldest]
            oldest.close()

    def assign(self, connection: _Connection, link: Link) -> None:
        self.forget(connection)
        if replaced := self._assigned.get(link):
            replaced.close()
        connection.link, self._assigned[link] = link, connection

    def forget(self, connection: _Connection) -> None:
        self._strangers.pop(connection, None)
        if link := connection.link:
            if self._assigned.get(link) is connection:
                del self._assigned[link]
            if link.wire is connection:
                self.switchboard.disconnect(link)

    async def _dial(self, link: Link, to: Endpoint) -> None:
        retry_s = FIRST_RETRY_S
        while True:
            with suppress(OSError):  # Refused or timed out.
                async with asyncio.timeout(PATIENCE_S):
                    loop = asyncio.get_running_loop()
                    _, connection = await loop.create_connection(lambda: _Connection(self), *to)
                try:
                    link.wire = connection
                    self.assign(connection, link)
                    link.hello()
                    await connection.closed.wait()
                finally:
                    connection.close(gently=True)
                if connection.was_heard:
                    retry_s = FIRST_RETRY_S
            await asyncio.sleep(retry_s * uniform(0.5, 1))
            retry_s = min(2 * retry_s, LAST_RETRY_S)
