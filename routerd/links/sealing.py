"""A link's sessions: how greetings make one, and how it seals frames. See frame.proto."""

from __future__ import annotations

import hmac
import struct
from collections.abc import Sequence
from hashlib import sha256
from secrets import token_bytes

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from routerd.core.limits import FRAME_VERSION
from routerd.links.errors import Fault, FrameError
from routerd.wire.v1.frame_pb2 import Frame, Greeting

NONCE_BYTES = 16
REPLAY_WINDOW = 1024
MAX_SESSIONS = 4

_WINDOW_MASK = (1 << REPLAY_WINDOW) - 1
# The associated data. Its last 12 bytes are the cipher's nonce.
_header = struct.Struct(">BQQ4xQ").pack


class Direction:
    """One way along a link."""

    def __init__(self, network: str, sender: str, receiver: str) -> None:
        parts = [text.encode() for text in (network, sender, receiver)]
        self._context = b"".join(len(part).to_bytes(1) + part for part in parts)
        self.tag = int.from_bytes(sha256(self._context).digest()[:8])

    def mac(self, key: bytes, greeting: Greeting) -> bytes:
        fields = greeting.stage.to_bytes(1) + greeting.nonce + greeting.echo
        return hmac.digest(key, b"routerd greeting 1" + self._context + fields, "sha256")

    def derive(self, key: bytes, nonces: bytes) -> tuple[ChaCha20Poly1305, int]:
        """Return this direction's cipher and session id."""
        secret = HKDF(SHA256(), 40, nonces, b"routerd session 1" + self._context).derive(key)
        return ChaCha20Poly1305(secret[:32]), int.from_bytes(secret[32:])


class Session:
    def __init__(self, key: bytes, out: Direction, back: Direction, ours: bytes, theirs: bytes):
        self.key = key
        self.nonces = (ours, theirs)
        self._tag = out.tag
        self._sealer, self._sending_id = out.derive(key, ours + theirs)
        self._opener, self.receiving_id = back.derive(key, theirs + ours)
        self._sent = 0
        self.highest = 0
        # Bit i is set if the frame numbered `highest - i` has opened.
        self._seen = 1

    def seal(self, contents: bytes) -> bytes:
        self._sent += 1
        header = _header(FRAME_VERSION, self._tag, self._sending_id, self._sent)
        return Frame(
            version=FRAME_VERSION,
            link=self._tag,
            session=self._sending_id,
            counter=self._sent,
            sealed=self._sealer.encrypt(header[-12:], contents, header),
        ).SerializeToString()

    def open(self, frame: Frame) -> bytes:
        counter = frame.counter
        header = _header(FRAME_VERSION, frame.link, frame.session, counter)
        try:
            contents = self._opener.decrypt(header[-12:], frame.sealed, header)
        except InvalidTag:
            raise FrameError(Fault.FORGED) from None
        self._admit(counter)
        return contents

    def _admit(self, counter: int) -> None:
        age = self.highest - counter
        if age < 0:
            self._seen = (self._seen << min(-age, REPLAY_WINDOW) | 1) & _WINDOW_MASK
            self.highest = counter
        elif age >= REPLAY_WINDOW or self._seen >> age & 1:
            raise FrameError(Fault.REPLAYED)
        else:
            self._seen |= 1 << age


class Seal:
    """One end of a link."""

    def __init__(self, network: str, name: str, peer: str) -> None:
        self._out = Direction(network, name, peer)
        self._back = Direction(network, peer, name)
        self.receiving_tag = self._back.tag
        self._keys: Sequence[bytes] = ()
        self._nonce = token_bytes(NONCE_BYTES)
        self._sessions: dict[int, Session] = {}  # The oldest first.
        self.session: Session | None = None
        """The one to send in: the newest that the peer is known to have."""

    @property
    def rekeying(self) -> bool:
        return self.session is not None and self.session.key != self._keys[0]

    def set_keys(self, keys: Sequence[bytes]) -> None:
        """Sessions end with their key."""
        self._keys = keys
        self._sessions = {i: held for i, held in self._sessions.items() if held.key in keys}
        if self.session and self.session.key not in keys:
            self.session = None

    def opening(self, key: bytes) -> bytes:
        return self._greeting(key, Greeting(stage=Greeting.STAGE_OPEN, nonce=self._nonce))

    def greet(self, greeting: Greeting) -> tuple[bytes | None, Session | None]:
        """Return the reply that a greeting needs, and the session that it makes."""
        key, theirs, ours = self._key_of(greeting), greeting.nonce, self._nonce
        if greeting.stage == Greeting.STAGE_OPEN:
            answer = Greeting(stage=Greeting.STAGE_ANSWER, nonce=ours, echo=theirs)
            return self._greeting(key, answer), None
        if greeting.echo != ours:
            # When both ends open at once, each confirms a session that the other has made.
            waiting = [held.nonces for held in self._sessions.values() if not held.highest]
            if (greeting.echo, theirs) in waiting:
                return None, None
            raise FrameError(Fault.STALE_GREETING)

        self._nonce = token_bytes(NONCE_BYTES)
        session = Session(key, self._out, self._back, ours, theirs)
        self._sessions[session.receiving_id] = session
        if len(self._sessions) > MAX_SESSIONS:
            oldest = next(held for held in self._sessions.values() if held is not self.session)
            del self._sessions[oldest.receiving_id]
        if greeting.stage == Greeting.STAGE_CONFIRM:
            return None, session
        confirmation = Greeting(stage=Greeting.STAGE_CONFIRM, nonce=ours, echo=theirs)
        return self._greeting(key, confirmation), session

    def open(self, frame: Frame) -> tuple[bytes, bool]:
        """Return a frame's contents, and whether it is the peer's latest word."""
        session = self._sessions.get(frame.session)
        if session is None:
            raise FrameError(Fault.UNKNOWN_SESSION)
        contents = session.open(frame)
        if session is not self.session:
            held = self._sessions.values()
            self.session = next(newer for newer in reversed(held) if newer.highest)
        return contents, session is self.session and frame.counter == session.highest

    def _key_of(self, greeting: Greeting) -> bytes:
        echo_bytes = 0 if greeting.stage == Greeting.STAGE_OPEN else NONCE_BYTES
        sizes = (len(greeting.nonce), len(greeting.echo))
        if greeting.stage not in Greeting.Stage.values() or sizes != (NONCE_BYTES, echo_bytes):
            raise FrameError(Fault.MALFORMED)
        for key in self._keys:
            if hmac.compare_digest(self._back.mac(key, greeting), greeting.mac):
                return key
        raise FrameError(Fault.WRONG_KEY)

    def _greeting(self, key: bytes, greeting: Greeting) -> bytes:
        greeting.mac = self._out.mac(key, greeting)
        frame = Frame(version=FRAME_VERSION, link=self._out.tag, greeting=greeting)
        return frame.SerializeToString()
