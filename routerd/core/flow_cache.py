"""The quick way through a router: what the forwarding rule made of a header is remembered."""

from __future__ import annotations

from typing import Final

from routerd.core.limits import IP_SERVICE
from routerd.core.router import Action, Core, Hop, has_short_label
from routerd.wire.v1.label_pb2 import Label
from routerd.wire.v1.packet_pb2 import KIND_DATA, Packet

MAX_REMEMBERED: Final = 32_768
MAX_REMEMBERED_BYTES: Final = 2 * 1024 * 1024
# Of a header that comes in, and of a label that we send to.
MAX_HEADER_BYTES: Final = 1024

# The keys of a packet's first fields, which protobuf follows with the field's length as a varint.
_HEADER_KEY: Final = 0x0A
_SOURCE_KEY: Final = 0x12
_NO_HOP: Final[Hop] = "", b"", None


class _Flow:
    """One of our own, and the agreed tree or the label that its first hop was worked out for."""

    def __init__(self, hop: Hop | None, basis: object) -> None:
        self.hop, self.basis = hop, basis


class FlowCache:
    """Sends packets on without routing each. When it is full, it forgets everything."""

    def __init__(self, core: Core) -> None:
        self._core, self._epochs, self._active = core, core.epochs, core.active
        self._passing: dict[bytes, Hop] = {}
        """By the header."""
        self._ours: dict[tuple[bytes, int, bool, bool], _Flow] = {}
        """By the label, and all else that `Core.envelope` reads."""
        self._ours_of_ip: dict[str, _Flow] = {}
        """By the destination's name."""
        self._arriving: dict[bytes, str] = {}
        """By the envelope."""
        self._size_bytes = 0

    def forget(self) -> None:
        """Call this when a link goes up or down. A change of epochs is noticed."""
        self._epochs, self._active = self._core.epochs, self._core.active
        self._passing, self._ours, self._ours_of_ip, self._arriving = {}, {}, {}, {}
        self._size_bytes = 0

    def route(self, packets: list[bytes]) -> dict[str, list[bytes]]:
        """Return the packets for each neighbour, and under "" those for `Core.receive`."""
        self._follow_epochs()
        onward: dict[str, list[bytes]] = {}
        for packet in packets:
            end = _field_end(packet, 0, _HEADER_KEY)
            peer, header, dead = self._passing.get(packet[:end]) or self._learn(packet[:end])
            if peer:
                packet = header + packet[end:]
            if dead is not None:
                self._core.repairs[dead] += 1
            if (batch := onward.get(peer)) is None:
                onward[peer] = [packet]
            else:
                batch.append(packet)
        return onward

    def send(self, packet: Packet, label: Label, now_s: float) -> list[Action]:
        """As `Core.send`, but it may leave the packet without a header."""
        core = self._core
        if packet.kind != KIND_DATA or packet.HasField("header"):
            return core.send(packet, label, now_s)
        self._follow_epochs()
        in_session, tree = packet.session, None
        if in_session and (epoch := core.epochs.get(label.epoch)) is not None:
            tree = epoch.agreed_tree(label.node)
        written: bytes = label.SerializeToString()
        key = written, packet.distance, in_session, has_short_label(packet)
        flow = self._ours.get(key)
        if flow is None or flow.basis is not tree:
            flow = _Flow(core.envelope(packet, label), tree)
            if len(written) <= MAX_HEADER_BYTES:
                self._make_room(len(written) + (len(flow.hop[1]) if flow.hop else 0))
                self._ours[key] = flow
        if flow.hop is None:
            return core.send(packet, label, now_s)
        return core.send_in(flow.hop, packet, label.name, now_s)

    def envelope_of_ip(self, name: str, label: Label) -> Hop | None:
        """As `Core.envelope` for an IP packet without an id. `name` is that of the label."""
        self._follow_epochs()
        flow = self._ours_of_ip.get(name)
        if flow is None or flow.basis is not label:
            flow = _Flow(self._core.envelope(Packet(service=IP_SERVICE), label), label)
            self._make_room(label.ByteSize() + (len(flow.hop[1]) if flow.hop else 0))
            self._ours_of_ip[name] = flow
        return flow.hop

    def source_of_ip(self, envelope: bytes) -> str:
        """As `Core.source_of_ip`."""
        self._follow_epochs()
        name = self._arriving.get(envelope)
        if name is None and len(envelope) <= MAX_HEADER_BYTES:
            self._make_room(len(envelope))
            name = self._arriving[envelope] = self._core.source_of_ip(envelope)
        return name or ""

    def _follow_epochs(self) -> None:
        if self._epochs is not self._core.epochs or self._active is not self._core.active:
            self.forget()

    def _learn(self, header: bytes) -> Hop:
        if not 0 < len(header) <= MAX_HEADER_BYTES:
            return _NO_HOP
        self._make_room(len(header))
        hop = self._passing[header] = self._core.pass_on(header) or _NO_HOP
        return hop

    def _make_room(self, size_bytes: int) -> None:
        count = len(self._passing) + len(self._ours) + len(self._ours_of_ip) + len(self._arriving)
        if count >= MAX_REMEMBERED or self._size_bytes >= MAX_REMEMBERED_BYTES:
            self.forget()
        self._size_bytes += size_bytes


def envelope_end(packet: bytes) -> int:
    """Return where a packet's header and source end, as far as it begins with them."""
    return _field_end(packet, _field_end(packet, 0, _HEADER_KEY), _SOURCE_KEY)


def _field_end(packet: bytes, at: int, key: int) -> int:
    """Return `at` if another field is there. One of over 16 KB ends past every limit."""
    if at + 2 >= len(packet) or packet[at] != key:
        return at
    low = packet[at + 1]
    return at + 2 + low if low < 0x80 else at + 3 + low - 0x80 + packet[at + 2] * 0x80
