"""What a datagram protocol is told of its losses, in the terms that it knows from UDP."""

from __future__ import annotations

import asyncio
import errno
from collections.abc import Callable
from functools import partial

from routerd.core.errors import reason_name
from routerd.core.router import Arrived
from routerd.errors import PayloadTooLargeError, RouterError, UnknownNameError, UnreachableError
from routerd.runtime.questions import Questions
from routerd.wire.v1.packet_pb2 import KIND_NOTICE, Packet

MAX_WATCHED = 1024
PATIENCE_S = 1.0


class Watcher:
    """A notice names its packet only by the id, and a packet with an id costs a receipt.

    So one datagram at a time has one, for each address. A fault that lasts is reported within a
    round trip, and a stray loss mostly is not, as with ICMP.
    """

    def __init__(self, questions: Questions, on_error: Callable[[RouterError], None]) -> None:
        self._questions, self._on_error = questions, on_error
        self._time = asyncio.get_running_loop().time
        self._watched: dict[tuple[str, int], tuple[int, float]] = {}  # An id, and until when.

    def watch(self, packet: Packet, address: tuple[str, int]) -> None:
        if watched := self._watched.get(address):
            if self._time() < watched[1]:
                return
            self._questions.settle(watched[0])
        elif len(self._watched) >= MAX_WATCHED:
            self._questions.settle(next(iter(self._watched.values()))[0])
        self._questions.expect(packet, partial(self._answered, address))
        self._watched[address] = packet.id, self._time() + PATIENCE_S

    def close(self) -> None:
        for packet_id, _ in list(self._watched.values()):
            self._questions.settle(packet_id)

    def _answered(self, address: tuple[str, int], answer: Arrived | None) -> None:
        del self._watched[address]
        if answer and answer.packet.kind == KIND_NOTICE:
            reason = reason_name(answer.packet.report.reason)
            self._on_error(UnreachableError(address[0], reason, answer.source.name))


class _UnreachableError(UnreachableError, OSError):
    pass


class _RefusedError(UnreachableError, ConnectionRefusedError):
    pass


class _UnknownNameError(UnknownNameError, OSError):
    pass


class _TooLargeError(PayloadTooLargeError, OSError):
    pass


def as_os_error(error: RouterError) -> OSError:
    """Return the same error as an OSError too, which is what `error_received` must be given."""
    both: OSError
    if isinstance(error, UnreachableError):
        is_refused = error.reason == "no_listener"
        kind = _RefusedError if is_refused else _UnreachableError
        both = kind(error.destination, error.reason, error.at)
        otherwise = errno.ENOBUFS if error.reason == "queue_full" else errno.EHOSTUNREACH
        both.errno = errno.ECONNREFUSED if is_refused else otherwise
    elif isinstance(error, PayloadTooLargeError):
        both = _TooLargeError(str(error))
        both.errno = errno.EMSGSIZE
    else:
        both = _UnknownNameError(str(error))
        both.errno = errno.EHOSTUNREACH
    return both
