"""The link protocol at one end, with no I/O and no timer.

Packets, frames and the time go in. Frames, packets and one deadline come out.
"""

from __future__ import annotations

from collections import Counter
from math import inf
from secrets import randbits
from typing import Final

from google.protobuf.message import DecodeError

from routerd.core.limits import MAX_FRAME_BYTES
from routerd.links import framing
from routerd.links.config import MIN_LINK_MTU, LinkSettings, LinkSpec
from routerd.links.errors import Fault, FrameError
from routerd.links.fragments import Piece, Reassembler
from routerd.links.keyring import Keyring
from routerd.links.liveness import MAX_HELLOS, Liveness, Pace
from routerd.links.path_mtu import ASSUMED_MTU, PathMtu
from routerd.links.quality import Quality
from routerd.links.sealing import LinkKeys
from routerd.links.transport import Probe
from routerd.queues import Pressure
from routerd.wire.v1.frame_pb2 import Contents, Measure

# Hellos carry a Measure about so often, and whenever there is news.
MEASURE_EVERY_S: Final = 0.25
_LOW: Final = Pressure.LOW

Received = tuple[list[bytes] | None, list[bytes], bool]
"""The packets, or None if every frame was refused; the frames to send back the way that those came;
and whether one of them is the peer's newest, which proves that the peer is behind that way."""


class _Hello:
    """The fields with which the contents of every frame begin."""

    def __init__(self, hears: bool, hold_ms: int) -> None:
        self.hears, self.hold_ms, self.data = hears, hold_ms, framing.hello(hears, hold_ms)

    def or_else(self, hears: bool, hold_ms: int) -> _Hello:
        is_same = hears == self.hears and hold_ms == self.hold_ms
        return self if is_same else _Hello(hears, hold_ms)


class Link:
    """A link is up while each end hears the other."""

    has_hellos = True

    def __init__(self, settings: LinkSettings, spec: LinkSpec, drops: Counter[str]) -> None:
        self.keyring, self.quality = Keyring(settings.network, settings.name, spec.peer), Quality()
        self.spec, self._liveness = spec, Liveness(self.quality, over_tcp=spec.over_tcp)
        self.peer, self.over_tcp = spec.peer, spec.over_tcp
        self.hears = self.is_heard = False
        self.deadline_s = inf
        """When `tick` is next due, other than for the regular hellos."""
        self.last_fault: Fault | None = None
        """Why a frame for this link was last refused, since the peer was last newly heard."""
        self.packets_sent = self.packets_received = 0
        self.greetings = 0
        """Good handshake frames received. They show that frames arrive where no keys are agreed."""
        self._drops, self._reassembler = drops, Reassembler(drops)
        self._path: PathMtu | None = None
        self._probe_announced = self._probe_arrived = self._grace_ms = self._lost_told = 0
        self._sent_s = self._measured_s = self._polled_s = self._heard_until_s = -inf
        self._heard_in: LinkKeys | None = None
        self._sent_long = False
        # A random start, so that the pieces from before a restart fit none from after it.
        self._first_number = randbits(32)
        # How the last frame began, each way, and what that means. It seldom changes.
        self._our_hello = self._their_hello = _Hello(False, 0)
        self.configure(settings, spec)

    @property
    def up(self) -> bool:
        return self.hears and self.is_heard

    @property
    def pressure(self) -> Pressure:
        """Of the packets that wait for keys. Only a lab's links on demand hold any."""
        return _LOW

    @property
    def mtu(self) -> int:
        """The longest frame that it sends."""
        if self._path is not None:
            return self._path.size
        return self.spec.mtu or (MAX_FRAME_BYTES if self.over_tcp else ASSUMED_MTU)

    def is_silent(self, now_s: float) -> bool:
        """Say whether the peer is overdue or given up, so that another way to it is worth a try."""
        return not self.hears or now_s >= self._liveness.overdue_s

    def configure(self, settings: LinkSettings, spec: LinkSpec) -> None:
        if spec.over_tcp != self.over_tcp:
            self._liveness = Liveness(self.quality, over_tcp=spec.over_tcp)
        self.spec, self.over_tcp, self.hold_ms = spec, spec.over_tcp, settings.hold_ms
        self._interval_s = settings.hello_interval_ms / 1000
        self._liveness.usual_hold_s = settings.hold_ms / 1000
        self.keyring.configure(spec.keys, require_noise=settings.require_noise)
        if self.keyring.current is None or not self._liveness.hears:
            self._forget_peer()
        self._choose_path_mtu()

    def hello(self, now_s: float) -> list[bytes]:
        """Open a handshake if we may need new keys, and tell the peer that we are here."""
        keyring, secrets = self.keyring, self.spec.keys
        if self.hears:  # Otherwise under either secret, since the peer may have missed a change.
            secrets = secrets[:1] if keyring.needs_handshake(now_s) else ()
        has_news = self.quality.lost != self._lost_told
        if has_news or now_s - self._measured_s >= MEASURE_EVERY_S:
            return [*map(keyring.opening, secrets), *self._measuring_hello(now_s)]
        return [*map(keyring.opening, secrets), *self._hello_in(keyring.current, now_s)]

    def tick(self, now_s: float, pace: Pace) -> list[bytes]:
        """Return the frames that are due."""
        liveness, hold_s, self._grace_ms = self._liveness, self.hold_ms / 1000, pace.grace_ms
        if liveness.has_expired(now_s, pace, self._interval_s):
            return self.lose_peer(now_s)
        frames: list[bytes] = []
        warnings = liveness.warnings(now_s, self._sent_s, hold_s, self._interval_s, pace)
        self._grace_ms = max(self._grace_ms, liveness.grace_ms)
        for _ in range(warnings):
            frames += self._hello_in(self.keyring.current, now_s)
        if pace.is_hello_due:
            self._reassembler.expire(now_s, 2 * liveness.hold_s)
            liveness.update()
            frames += self.hello(now_s)
        poll_s = inf if pace.grace_ms or pace.was_held_up else self._next_poll_s()
        if now_s >= poll_s:
            frames += self._measuring_hello(now_s, poll=True)
            self._polled_s, poll_s = now_s, now_s + liveness.hold_s / MAX_HELLOS
        pause_s = liveness.longest_pause_s(hold_s, pace)
        if now_s - self._sent_s >= pause_s and self.hears:
            frames += self._hello_in(self.keyring.current, now_s)
        frames += self._probe(now_s)
        extra_s = self._sent_s + pause_s if pause_s < inf else inf
        self.deadline_s = min(liveness.expires_s, poll_s, extra_s, self._next_probe_s())
        return frames

    def lose_peer(self, now_s: float) -> list[bytes]:
        """If only one direction has failed, the hello that this returns tells the peer."""
        self._forget_peer()
        return self.hello(now_s)

    def moved(self, now_s: float) -> None:
        """Frames take another path from now on."""
        if self._path:
            self._path.check(now_s)

    def send(self, packets: list[bytes], now_s: float, *, pad: bool = False) -> list[bytes]:
        """Return the frames that carry packets. With `pad`, most of them are equally long."""
        room_bytes = self.mtu - framing.FRAME_OVERHEAD_BYTES
        number = self._first_number + self.packets_sent
        frames = framing.write(self._hello(), packets, room_bytes, number)
        self.packets_sent += len(packets)
        self._sent_s = now_s
        if len(frames) > 1 or len(frames[0]) > MIN_LINK_MTU - framing.FRAME_OVERHEAD_BYTES:
            self._sent_long = True
        if keys := self.keyring.current:
            return keys.seal(framing.pad(frames) if pad and len(frames) > 2 else frames)
        self._drops[Fault.SEND_FAILED] += len(frames)
        return []

    def receive(self, head: bytes, frames: list[bytes], now_s: float) -> Received:
        """Handle frames that all begin with `head`."""
        keys = self.keyring.by_head.get(head)
        if keys is None:
            return self._shake_hands(frames, now_s)
        before, was_up, did_hear = keys.highest, self.is_heard, self.hears
        opened, newest = keys.open(frames, self.refuse)
        packets: list[bytes] = []
        measures: list[Measure] = []
        try:
            wants_reply = keys.probe is not None and self._take_probe(keys)
            for contents in opened:
                if not self._read_quickly(contents, packets, now_s):
                    self._read(contents, packets, measures, now_s, is_newest=contents is newest)
        except DecodeError:
            self.refuse(Fault.MALFORMED)
            return None, [], False
        if newest is not None:
            if not before:
                self._take_up_keys()
            self._hear(keys, now_s, keys.highest - before if before else len(opened), len(opened))
        elif opened:
            self._liveness.hear_late(len(opened), is_up=self.hears and self.is_heard)
            self.deadline_s = min(self.deadline_s, self._liveness.overdue_s)
        if measures:
            self._hear_measure(measures[-1], now_s)
            wants_reply |= any(measure.poll for measure in measures)
        self.packets_received += len(packets)
        is_news = newest is not None and not (before and did_hear)
        replies = self._welcome(now_s) if is_news else []
        if wants_reply and not is_news:
            replies = self._measuring_hello(now_s)
        if self._path and self.is_heard and (not was_up or self._path.due_s < self.deadline_s):
            replies += self._probe(now_s)
            self.deadline_s = min(self.deadline_s, self._path.due_s)
        return packets if opened else None, replies, newest is not None

    def refuse(self, fault: Fault) -> None:
        self._drops[fault] += 1
        self.last_fault = fault

    def _shake_hands(self, frames: list[bytes], now_s: float) -> Received:
        """Handle frames that are under no keys of ours."""
        replies: list[bytes] = []
        before = self.greetings
        for data in frames:
            try:
                frame = framing.decode_frame(data)
                if not frame.HasField("greeting"):
                    raise FrameError(Fault.UNKNOWN_SESSION)
                reply, keys = self.keyring.receive(frame.greeting, now_s)
            except FrameError as error:
                self.refuse(error.fault)
                continue
            self.greetings += 1
            replies += filter(None, [reply])
            # A replayed opening must not draw frames in keys that the peer is using.
            replies += self._hello_in(keys, self._sent_s) if keys and not keys.highest else []
        return [] if self.greetings > before else None, replies, False

    def _take_up_keys(self) -> None:
        self.keyring.advance()
        self.quality.forget_clock()
        self._choose_path_mtu()

    def _hear(self, keys: LinkKeys, now_s: float, count: int, got: int) -> None:
        liveness, said, self.hears = self._liveness, self._their_hello, True
        liveness.hear(now_s, said.hold_ms / 1000, count, got)
        if liveness.overdue_s < self.deadline_s:
            self.deadline_s = liveness.overdue_s
        # Frames under different keys have no order, so a "no" may be older than the last "yes".
        if said.hears:
            self.is_heard, self._heard_in, self._heard_until_s = True, keys, liveness.expires_s
        elif keys is self._heard_in or now_s >= self._heard_until_s:
            self.is_heard = False
            liveness.allow_for_start(now_s)

    def _hear_measure(self, measure: Measure, now_s: float) -> None:
        quality, lost_before = self.quality, self.quality.lost_out
        quality.hear(measure, now_s)
        self._liveness.peer_is_passive, self._probe_announced = measure.passive, measure.probe
        if path := self._path:
            loss = max(quality.loss_out, quality.recent_loss_in)
            path.hear(measure.probe_announced, measure.probe_arrived, now_s, loss)
            if self._sent_long and quality.lost_out != lost_before:
                self._sent_long = not path.check(now_s)

    def _take_probe(self, keys: LinkKeys) -> bool:
        """Return whether its announcement has overtaken it, and so has been answered too soon."""
        probe, keys.probe = keys.probe or b"", None
        self._probe_arrived = Contents.FromString(probe).measure.probe
        return self._probe_arrived == self._probe_announced

    def _welcome(self, now_s: float) -> list[bytes]:
        """The peer is newly heard, or under new keys. Tell it so at once."""
        self.last_fault = None
        return self._measuring_hello(now_s)

    def _forget_peer(self) -> None:
        self.hears, self.is_heard, self.deadline_s, self._heard_until_s = False, False, inf, -inf
        self._liveness.lose()
        self.quality.forget_clock()

    def _hello_in(self, keys: LinkKeys | None, now_s: float, more: bytes = b"") -> list[bytes]:
        self._sent_s = now_s
        return keys.seal([self._hello() + more]) if keys else []

    def _hello(self) -> bytes:
        self._our_hello = self._our_hello.or_else(self.hears, self.hold_ms + self._grace_ms)
        return self._our_hello.data

    def _measuring_hello(self, now_s: float, *, poll: bool = False) -> list[bytes]:
        measure, self._measured_s = self.quality.measure(now_s), now_s
        measure.poll, self._lost_told = poll, self.quality.lost
        measure.passive = not (self.spec.endpoint or self.over_tcp)
        measure.probe_announced, measure.probe_arrived = self._probe_announced, self._probe_arrived
        measure.probe = self._path.sent if self._path else 0
        more = Contents(measure=measure).SerializeToString()
        return self._hello_in(self.keyring.current, now_s, more)

    def _next_poll_s(self) -> float:
        return max(self._liveness.overdue_s, self._polled_s + self._liveness.hold_s / MAX_HELLOS)

    def _choose_path_mtu(self) -> None:
        """Only a peer that has Noise answers probes."""
        if self.over_tcp or not (self.has_hellos and self.keyring.has_noise):
            self._path = None
        elif self._path is None or self._path.ceiling != self.spec.mtu:
            self._path = PathMtu(self.spec.mtu, self._interval_s)

    def _next_probe_s(self) -> float:
        return self._path.due_s if self._path and self.is_heard else inf

    def _probe(self, now_s: float) -> list[bytes]:
        path, keys = self._path, self.keyring.current
        if not (
            path and keys and now_s >= self._next_probe_s() and (size := path.next_probe(now_s))
        ):
            return []
        contents = Contents(measure=Measure(probe=path.sent)).SerializeToString()
        return [Probe(keys.seal_probe(contents, size)), *self._measuring_hello(now_s, poll=True)]

    def _read_quickly(self, contents: bytes, packets: list[bytes], now_s: float) -> bool:
        """Take contents that begin as the last did, and hold only packets or a fragment."""
        hello = self._their_hello.data
        if not contents.startswith(hello):
            return False
        if (piece := framing.read_fragment(contents, len(hello))) is None:
            return framing.read_packets(contents, len(hello), packets)
        self._reassemble(piece, packets, now_s)
        return True

    def _read(
        self,
        contents: bytes,
        packets: list[bytes],
        measures: list[Measure],
        now_s: float,
        *,
        is_newest: bool,
    ) -> None:
        said = Contents.FromString(contents)
        if is_newest:
            self._their_hello = self._their_hello.or_else(said.hears, said.hold_ms)
        if said.HasField("measure"):
            measures.append(said.measure)
        if said.HasField("fragment"):
            part = said.fragment
            self._reassemble((part.packet, part.index, part.count, part.data), packets, now_s)
        else:
            packets.extend(said.packets)

    def _reassemble(self, piece: Piece, packets: list[bytes], now_s: float) -> None:
        try:
            if (whole := self._reassembler.add(piece, now_s)) is not None:
                packets.append(whole)
        except FrameError as error:
            self.refuse(error.fault)
