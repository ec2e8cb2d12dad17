"""Links over UDP, all on one port."""

from __future__ import annotations

import asyncio
import selectors
import socket
from collections.abc import Callable
from contextlib import suppress

from routerd.endpoints import Endpoint
from routerd.links.switchboard import Switchboard

BUFFER_BYTES = 1024 * 1024
MAX_OWN_SOCKETS = 64
# What the sockets share in one turn of the loop, so that none starves another or the hellos.
TURN_FRAMES = 32
_TURN_BYTES_PER_FRAME = 1024


def bind_udp(endpoint: Endpoint, *, beside_another: bool = False) -> socket.socket:
    bound = socket.socket(endpoint.family, socket.SOCK_DGRAM)
    try:
        bound.setblocking(False)
        for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
            with suppress(OSError):  # Some systems refuse more than their limit.
                bound.setsockopt(socket.SOL_SOCKET, option, BUFFER_BYTES)
        # The first socket shares its port only once it is bound, and so never takes another's.
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, beside_another)
        bound.bind(endpoint)
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, True)
    except OSError:
        bound.close()
        raise
    return bound


class UdpWire:
    congested = False

    def __init__(self, through: socket.socket, to: Endpoint | None) -> None:
        self._socket, self._to = through, to

    def send(self, frame: bytes) -> bool:
        try:
            if self._to:
                self._socket.sendto(frame, self._to)
            else:
                self._socket.send(frame)
        except OSError:
            return False
        return True


class UdpReader:
    """Reads any number of sockets, in turns, and closes them."""

    def __init__(self, receive: Callable[[bytes], object], turn_frames: int = TURN_FRAMES) -> None:
        self._receive, self._turn_frames = receive, turn_frames
        self._loop = asyncio.get_running_loop()
        # The loop watches only this selector. uvloop would stop watching a socket for good once
        # it reports an error, as a connected one does whenever its neighbour is not running.
        self._selector = selectors.DefaultSelector()
        self._loop.add_reader(self._selector, self._read_all)

    def add(self, readable: socket.socket) -> None:
        self._selector.register(readable, selectors.EVENT_READ, readable)

    def remove(self, closing: socket.socket) -> None:
        self._selector.unregister(closing)
        closing.close()

    def close(self) -> None:
        for key in list(self._selector.get_map().values()):
            self.remove(key.data)
        self._loop.remove_reader(self._selector)
        self._selector.close()

    def _read_all(self) -> None:
        ready = self._selector.select(0)
        for key, _ in ready:
            self._read(key.data, self._turn_frames // len(ready) or 1)

    def _read(self, readable: socket.socket, frames: int) -> None:
        budget_bytes = frames * _TURN_BYTES_PER_FRAME
        for _ in range(frames):
            try:
                data = readable.recv(65_536)
            except OSError:  # Nothing more, or ICMP from a dead neighbour, which hellos notice.
                return
            self._receive(data)
            budget_bytes -= len(data)
            if budget_bytes <= 0:
                return


class UdpLinks:
    """Each neighbour also gets a connected socket on the port, and so a kernel queue of its own.

    In a single queue, one neighbour's flood, or a stranger's, would push out the hellos of
    all the others. Past the limit, or where the system refuses, links share the first socket.
    """

    def __init__(self, shared: socket.socket, switchboard: Switchboard) -> None:
        self.socket = shared
        self._switchboard = switchboard
        self._own: dict[Endpoint, socket.socket] = {}
        self._reader = UdpReader(switchboard.receive)
        self._reader.add(shared)

    def attach(self) -> None:
        links = self._switchboard.links.values()
        wanted = [
            (link, to) for link in links if not link.spec.over_tcp and (to := link.spec.endpoint)
        ]
        for endpoint in self._own.keys() - {to for _, to in wanted}:
            self._reader.remove(self._own.pop(endpoint))
        for link, to in wanted:
            own = self._own.get(to) or self._connect(to)
            link.wire = UdpWire(own, None) if own else UdpWire(self.socket, to)

    def close(self) -> None:
        self._reader.close()

    def _connect(self, to: Endpoint) -> socket.socket | None:
        if len(self._own) == MAX_OWN_SOCKETS:
            return None
        try:
            own = bind_udp(Endpoint(*self.socket.getsockname()[:2]), beside_another=True)
        except OSError:
            return None
        try:
            own.connect(to)
        except OSError:
            own.close()
            return None
        self._own[to] = own
        self._reader.add(own)
        return own
