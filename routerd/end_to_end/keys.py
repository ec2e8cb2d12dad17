"""The keys that a router shares with other nodes, and their lifetimes."""

from __future__ import annotations

import struct
from collections.abc import Callable, Container
from math import inf
from secrets import randbits
from typing import Final

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from routerd.core.errors import DropError
from routerd.wire.v1 import packet_pb2 as wire
from routerd.wire.v1.end_to_end_pb2 import Statement

MAX_PEERS = 8192
# For each peer. Older keys still open what was under way, and what a crossed handshake sealed.
KEYS_KEPT = 4
MAX_UNCONFIRMED = 4096
REPLAY_WINDOW = 4096
# Keys in use are renewed by their initiator first, so that both ends seldom do it at once.
RENEW_AFTER_S, RESPONDER_RENEWS_AFTER_S = 300.0, 360.0
SEAL_FOR_S, OPEN_FOR_S = 540.0, 600.0
# What QUIC allows one AES-GCM key: RFC 9001, section 6.6.
MAX_PACKETS = 2**23
RENEW_AFTER_PACKETS = MAX_PACKETS // 2

_HEAD: Final = struct.Struct(">II")
_HEAD_BYTES: Final = 8
# With the cipher's tag.
SEALING_BYTES: Final = _HEAD_BYTES + 16
_WINDOW_MASK = (1 << REPLAY_WINDOW) - 1


class PeerKeys:
    """The keys of one handshake, with their counters."""

    def __init__(
        self,
        peer: Statement,
        index: int,
        split: tuple[bytes, bytes],
        made_s: float,
        *,
        is_initiator: bool,
    ) -> None:
        """`index` is what the peer knows them by."""
        self.peer, self.name, self.made_s, self._index = peer, peer.name, made_s, index
        out, back = split if is_initiator else split[::-1]
        renew_after_s = RENEW_AFTER_S if is_initiator else RESPONDER_RENEWS_AFTER_S
        self.is_outdated = False
        """The peer knows them by a statement of ours that has been replaced."""
        self.tried_s = -inf
        """When we last began to make their successors."""
        self.sent, self._renew_at_s = 0, made_s + renew_after_s
        self._sealer, self._opener = AESGCM(out), AESGCM(back)
        self._highest, self._seen = -1, 0  # Bit i is set once `_highest - i` has opened.

    def is_due(self, now_s: float) -> bool:
        """Say whether it is time for new keys."""
        return now_s >= self._renew_at_s or self.sent >= RENEW_AFTER_PACKETS

    def seal(self, contents: bytes) -> bytes:
        counter, self.sent = self.sent, self.sent + 1
        sealed = self._sealer.encrypt(counter.to_bytes(12), contents, None)
        return _HEAD.pack(self._index, counter) + sealed

    def open(self, counter: int, sealed: bytes, start: bytes = b"") -> bytes:
        """Raises DropError, and then nothing has changed."""
        try:
            contents = self._opener.decrypt(counter.to_bytes(12), sealed, None)
        except InvalidTag:
            raise DropError(wire.REASON_FORGED) from None
        if not contents.startswith(start):
            raise DropError(wire.REASON_MALFORMED)
        behind = self._highest - counter
        if behind < 0:
            self._seen = (self._seen << min(-behind, REPLAY_WINDOW) | 1) & _WINDOW_MASK
            self._highest = counter
        elif behind >= REPLAY_WINDOW or self._seen >> behind & 1:
            raise DropError(wire.REASON_REPLAYED)
        else:
            self._seen |= 1 << behind
        return contents


class KeyTable:
    """Keys by our index, and by peer. Past a limit, the oldest go."""

    def __init__(self) -> None:
        self.handshakes = 0
        self._confirmed: dict[int, PeerKeys] = {}
        self._unconfirmed: dict[int, PeerKeys] = {}
        self._indexes: dict[str, list[int]] = {}  # Of each peer's confirmed keys, the newest last.

    def __len__(self) -> int:
        return len(self._indexes)

    @property
    def is_empty(self) -> bool:
        return not (self._confirmed or self._unconfirmed)

    def free_index(self, reserved: Container[int]) -> int:
        while True:
            index = randbits(32)
            if not any(index in each for each in (self._confirmed, self._unconfirmed, reserved)):
                return index

    def current(self, name: str, now_s: float) -> PeerKeys | None:
        """Return the keys to seal with, if there are any."""
        if indexes := self._indexes.get(name):
            keys = self._confirmed[indexes[-1]]
            if now_s < keys.made_s + SEAL_FOR_S and keys.sent < MAX_PACKETS:
                return keys
        return None

    def add(self, index: int, keys: PeerKeys) -> None:
        """Seal with these from now on: the peer is known to have them."""
        self.handshakes += 1
        self._confirmed[index] = keys
        indexes = self._indexes[keys.name] = [*self._indexes.pop(keys.name, ()), index]
        if len(indexes) > KEYS_KEPT:
            del self._confirmed[indexes.pop(0)]
        if len(self._indexes) > MAX_PEERS:
            for old in self._indexes.pop(next(iter(self._indexes))):
                del self._confirmed[old]

    def add_unconfirmed(self, index: int, keys: PeerKeys) -> None:
        """Keep a responder's keys aside until a packet opens, as the request may be a replay."""
        self._unconfirmed[index] = keys
        if len(self._unconfirmed) > MAX_UNCONFIRMED:
            del self._unconfirmed[next(iter(self._unconfirmed))]

    def open(
        self, name: str, payload: bytes, now_s: float, start: bytes = b""
    ) -> tuple[bytes, Statement]:
        """Return a sealed payload's contents, which must begin with `start`, and who sealed it.

        Raises DropError, and then nothing has changed.
        """
        if len(payload) < _HEAD_BYTES:
            raise DropError(wire.REASON_MALFORMED)
        index, counter = _HEAD.unpack_from(payload)
        keys = self._confirmed.get(index) or self._unconfirmed.get(index)
        if keys is None or now_s >= keys.made_s + OPEN_FOR_S:
            raise DropError(wire.REASON_UNKNOWN_KEYS)
        if keys.name != name:
            raise DropError(wire.REASON_FORGED)
        contents = keys.open(counter, payload[_HEAD_BYTES:], start)
        if self._unconfirmed.pop(index, None):
            self.add(index, keys)
        return contents, keys.peer

    def outdate(self) -> None:
        for keys in (*self._confirmed.values(), *self._unconfirmed.values()):
            keys.is_outdated = True

    def forget(self, is_unwanted: Callable[[PeerKeys], bool]) -> None:
        self._confirmed, self._unconfirmed = (
            {index: keys for index, keys in each.items() if not is_unwanted(keys)}
            for each in (self._confirmed, self._unconfirmed)
        )
        self._indexes = {
            name: kept
            for name, indexes in self._indexes.items()
            if (kept := [index for index in indexes if index in self._confirmed])
        }

    def forget_expired(self, now_s: float) -> None:
        self.forget(lambda keys: now_s >= keys.made_s + OPEN_FOR_S)
