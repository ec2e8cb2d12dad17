"""One end of one link, without I/O: packets become frames, and frames say that it is up."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from secrets import randbits
from typing import Protocol

from google.protobuf.message import DecodeError

from routerd.links.config import LinkSettings, LinkSpec
from routerd.links.errors import Fault, FrameError
from routerd.links.fragments import Reassembler, split
from routerd.links.impairment import Shaper
from routerd.links.sealing import Seal, Session
from routerd.wire.v1.frame_pb2 import Contents, Frame

# The most that a frame adds to one packet or fragment, and to each further packet.
FRAME_OVERHEAD_BYTES = 96
PACKET_OVERHEAD_BYTES = 4
# How many packets may wait for the session of a link on demand.
MAX_EARLY_PACKETS = 128


class Wire(Protocol):
    """What takes frames to the neighbour."""

    congested: bool
    """It holds as much as it may, so packets must be refused."""

    def send(self, frame: bytes) -> bool:
        """Return False if the frame was lost on the spot."""


class Link:
    def __init__(self, settings: LinkSettings, spec: LinkSpec, drops: Counter[str]) -> None:
        self.peer = spec.peer
        self.wire: Wire | None = None
        self.shaper: Shaper | None = None
        self.seal = Seal(settings.network, settings.name, spec.peer)
        self.hears = False
        self.is_heard = False
        self.deadline_s = 0.0
        """When we stop hearing the peer, unless a frame comes."""
        self.grace_ms = 0
        """How much longer than usual the peer is asked to wait for our frames."""
        self.last_fault: Fault | None = None
        """Why a frame for this link was last refused, since the peer was last newly heard."""
        self.failures = self.packets_sent = self.packets_received = 0
        self._drops = drops
        self._batch: list[bytes] = []
        self._batch_bytes = 0
        self._early: tuple[bytes, ...] = ()
        # A random start, so that the pieces from before a restart fit none from after it.
        self._split_number = randbits(32)
        self._reassembler = Reassembler(drops)
        self.configure(settings, spec)

    @property
    def up(self) -> bool:
        return not self.spec.cut if self._on_demand else self.hears and self.is_heard

    @property
    def congested(self) -> bool:
        """It holds as much as it may, so packets are refused."""
        return bool((self.wire and self.wire.congested) or (self.shaper and self.shaper.congested))

    def configure(self, settings: LinkSettings, spec: LinkSpec) -> None:
        self.flush()
        self.spec = spec
        self._on_demand = settings.on_demand
        self._hold_ms = settings.hold_ms + 2 * spec.impairment.jitter_us // 1000
        self._room_bytes = spec.mtu - FRAME_OVERHEAD_BYTES
        self.seal.set_keys(spec.keys)
        if self.seal.session is None:
            self.hears = self.is_heard = False

    def impair(self, shaper: Shaper) -> None:
        """Put the configured impairment into effect."""
        self.shaper = shaper
        gap_ms = self.spec.impairment.longest_delay_ms - shaper.impairment.longest_delay_ms
        if gap_ms > 0 and self.seal.session:
            # A longer delay begins with a silence, which the peer must not take for a failure.
            self._hold_ms += gap_ms
            self._send(Contents(), self.seal.session, self.wire)
            self._hold_ms -= gap_ms
        shaper.impairment = self.spec.impairment

    def enqueue(self, packet: bytes) -> bool:
        """Add a packet to the next frame, which `flush` sends. Return False if there is no room."""
        if self.wire is None or self.congested:
            return False
        if self._on_demand and self.seal.session is None:
            return self._await_session(packet)
        self.packets_sent += 1
        if self._batch_bytes + len(packet) > self._room_bytes:
            self.flush()
        if len(packet) <= self._room_bytes:
            self._batch.append(packet)
            self._batch_bytes += len(packet) + PACKET_OVERHEAD_BYTES
            return True
        self._split_number = (self._split_number + 1) % 2**32
        for fragment in split(packet, self._split_number, self._room_bytes):
            self._send(Contents(fragment=fragment), self.seal.session, self.wire)
        return True

    def flush(self) -> None:
        if self._batch:
            contents = Contents(packets=self._batch)
            self._batch, self._batch_bytes = [], 0
            self._send(contents, self.seal.session, self.wire)

    def hello(self) -> None:
        """Tell the peer that we are here, and ask for a new session if we may need one."""
        if self.wire is None:
            return
        if self.seal.session:
            self._send(Contents(), self.seal.session, self.wire)
        if not self.hears:
            # The peer may have missed a change of keys.
            for key in self.spec.keys:
                self._put(self.seal.opening(key), self.wire)
        elif self.seal.rekeying:
            self._put(self.seal.opening(self.spec.keys[0]), self.wire)

    def expire(self, now_s: float) -> None:
        self._reassembler.expire(now_s)
        if self.hears and self.deadline_s <= now_s:
            self.lose_peer()

    def lose_peer(self) -> None:
        self.hears = self.is_heard = False
        self.hello()  # If only one direction has failed, this is how the peer learns of it.

    def receive(self, frame: Frame, now_s: float, via: Wire | None = None) -> Sequence[bytes]:
        """Return the packets that a frame brings. Raises nothing but FrameError.

        `via` is the connection that the frame came by. It gets the replies to greetings, and
        becomes the link's wire once the peer has proved to be behind it.
        """
        if self.spec.cut:
            raise FrameError(Fault.CUT)
        if frame.HasField("greeting"):
            reply, session = self.seal.greet(frame.greeting)
            if reply:
                self._put(reply, via or self.wire)
            if session:
                self._send(Contents(), session, via or self.wire)
            return ()

        session = self.seal.session
        try:
            opened, is_latest = self.seal.open(frame)
        except FrameError as error:
            if self._on_demand and error.fault is Fault.UNKNOWN_SESSION:
                self.hello()  # We have lost the session, and nothing else would tell the peer.
            raise
        try:
            contents = Contents.FromString(opened)
        except DecodeError:
            raise FrameError(Fault.MALFORMED) from None
        if is_latest:
            is_news = not self.hears or session is not self.seal.session
            self.wire = via or self.wire
            self.hears, self.is_heard = True, contents.hears
            self.deadline_s = now_s + contents.hold_ms / 1000
            if is_news:
                self.last_fault = None
                self._send(Contents(), self.seal.session, self.wire)
                self._send_early()
        packets: Sequence[bytes] = contents.packets
        if contents.HasField("fragment"):
            whole = self._reassembler.add(contents.fragment, now_s)
            packets = packets if whole is None else [*packets, whole]
        self.packets_received += len(packets)
        return packets

    def _await_session(self, packet: bytes) -> bool:
        has_room = len(self._early) < MAX_EARLY_PACKETS
        if has_room:
            self._early += (packet,)
        self.hello()
        return has_room

    def _send_early(self) -> None:
        early, self._early = self._early, ()
        for packet in early:
            if not self.enqueue(packet):
                self._drops[Fault.SEND_FAILED] += 1
        self.flush()

    def _send(self, contents: Contents, session: Session | None, wire: Wire | None) -> None:
        if session is None:
            self._drops[Fault.SEND_FAILED] += 1
            return
        contents.hears, contents.hold_ms = self.hears, self._hold_ms + self.grace_ms
        has_data = self.shaper is not None and bool(contents.packets or contents.fragment.data)
        self._put(session.seal(contents.SerializeToString()), wire, has_data)

    def _put(self, frame: bytes, wire: Wire | None, has_data: bool = False) -> None:
        if self.spec.cut:
            self._drops[Fault.CUT] += 1
        elif wire and self.shaper:
            self.shaper.put(frame, wire, has_data=has_data)
        elif wire is None or not wire.send(frame):
            self._drops[Fault.SEND_FAILED] += 1
