"""Carrying the IP packets of a flow that is under way, without protobuf's objects.

On a router that has been idle, those objects cost a fifth of a ping's round trip. So the usual
packet, which has a service and a payload and no more, is written and read here by hand. This
decides nothing: whatever is unusual it leaves untouched, for the outbox or the core.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Final

from routerd.core.errors import DropError
from routerd.core.flow_cache import envelope_end
from routerd.core.limits import IP_SERVICE, MAX_PAYLOAD_BYTES
from routerd.end_to_end.guard import Guard
from routerd.end_to_end.keys import SEALING_BYTES
from routerd.links.framing import prefix
from routerd.runtime.engine import Engine
from routerd.runtime.outbox import Outbox
from routerd.wire.v1.packet_pb2 import KIND_SEALED, REASON_QUEUE_FULL, Packet

# The fields that stand before the payload, and its key.
_PLAIN: Final[bytes] = Packet(service=IP_SERVICE).SerializeToString()
_SEALED: Final[bytes] = Packet(kind=KIND_SEALED).SerializeToString()
_PAYLOAD: Final = 0x5A


class FastPath:
    def __init__(
        self, engine: Engine, outbox: Outbox, deliver: Callable[[bytes, str], None]
    ) -> None:
        """`deliver` is given an IP packet, and the name of the node that it came from."""
        self._plane, self._core, self._keys = engine.plane, engine.core, engine.keys
        self._outbox, self._deliver = outbox, deliver

    def try_send(self, payload: bytes, owner: str) -> bool:
        """Return False if the packet must go through the outbox."""
        plane, guard = self._plane, self._keys.guard
        label = self._outbox.label_at_hand(owner)
        if label is None or len(payload) > MAX_PAYLOAD_BYTES:
            return False
        name: str = label.name
        if (hop := plane.flows.envelope_of_ip(name, label)) is None:
            return False
        peer, envelope, dead = hop
        if not plane.turns.try_acquire(peer):
            return False
        start = _PLAIN + prefix(_PAYLOAD, len(payload))
        if guard is not None:
            if (sealed := guard.protect_ip(start, payload, name, plane.links.clock())) is None:
                return False
            start, payload = _SEALED + prefix(_PAYLOAD, len(sealed)), sealed
        if dead is not None:
            self._core.repairs[dead] += 1
        if not plane.links.send(peer, envelope + start + payload):
            self._core.count(REASON_QUEUE_FULL, None)
        return True

    def try_receive(self, data: bytes, now_s: float) -> bool:
        """Return False if the packet must go through the core."""
        guard, end = self._keys.guard, envelope_end(data)
        start = _start_of(_PLAIN if guard is None else _SEALED, len(data) - end)
        if start is None or not data.startswith(start, end):
            return False
        if not (name := self._plane.flows.source_of_ip(data[:end])):
            return False
        payload = data[end + len(start) :]
        if guard is None:
            self._deliver(payload, name)
            return True
        return self._try_open(guard, payload, name, now_s)

    def _try_open(self, guard: Guard, sealed: bytes, name: str, now_s: float) -> bool:
        if (start := _start_of(_PLAIN, len(sealed) - SEALING_BYTES)) is None:
            return False
        try:
            if (payload := guard.admit_ip(start, sealed, name, now_s)) is None:
                return False
            self._deliver(payload, name)
        except DropError as error:  # It has no id, so its source is not told.
            self._core.count(error.reason, None)
        return True


def _start_of(fields: bytes, size_bytes: int) -> bytes | None:
    """Return how so many bytes begin, if they are these fields and a payload within the limit."""
    left = size_bytes - len(fields)
    length = left - (2 if left < 2 + 2**7 else 3 if left < 3 + 2**14 else 4)
    if not 0 < length <= MAX_PAYLOAD_BYTES:
        return None
    start = fields + prefix(_PAYLOAD, length)
    return start if len(start) + length == size_bytes else None
