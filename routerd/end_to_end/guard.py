"""What every packet passes that starts or ends at a router with end-to-end encryption."""

from __future__ import annotations

from collections.abc import Callable
from typing import Final

from routerd.core.errors import DropError
from routerd.end_to_end.access import Firewall
from routerd.end_to_end.config import EndToEndSettings
from routerd.end_to_end.flows import flow_of, ip_flow
from routerd.end_to_end.handshake import Handshaker, parse
from routerd.end_to_end.keys import KeyTable
from routerd.wire.v1 import packet_pb2 as wire
from routerd.wire.v1.end_to_end_pb2 import (
    STAGE_ACCEPT,
    STAGE_REQUIRE,
    EndToEndStatus,
    Statement,
)
from routerd.wire.v1.packet_pb2 import Packet

_DATA: Final = wire.KIND_DATA
_SEALED: Final = wire.KIND_SEALED
_WITH_PAYLOAD = (_DATA, wire.KIND_ECHO)
_ANSWERS: Final = (wire.KIND_RECEIPT, wire.KIND_HANDSHAKE_REPLY)
# The other kinds are to or from routers on the way, with which there are no keys.
_SEALED_KINDS: Final = frozenset((*_WITH_PAYLOAD, *_ANSWERS, wire.KIND_HANDSHAKE))


class Guard:
    """Seals and opens packets, and holds them to the access rules."""

    def __init__(self, settings: EndToEndSettings, date_s: Callable[[], float]) -> None:
        self.settings, self.keys, self._firewall = settings, KeyTable(), Firewall()
        self.handshaker = Handshaker(settings, self.keys, date_s)
        self.on_unknown_keys: Callable[[str], object] = lambda name: None
        """Is told the unproven source of a packet under keys that this router lacks."""
        self._firewall.set_rules(settings.rules)

    def configure(self, settings: EndToEndSettings) -> None:
        """Take effect at once, also on conversations that are under way."""
        old, trust = self.settings, settings.trust
        self.settings = self.handshaker.settings = settings
        self._firewall.set_rules(settings.rules)
        if trust != old.trust:
            is_other = (trust.network, trust.authority) != (old.trust.network, old.trust.authority)
            self.keys.forget(lambda keys: is_other or trust.has_revoked(keys.peer))
        if settings.signed != old.signed:
            self.keys.outdate()

    def protect(self, packet: Packet, name: str, now_s: float) -> Packet:
        """Return what to send in a packet's place, with any header it has. Raises DropError."""
        kind, stage = packet.kind, self.settings.stage
        if kind == _DATA:
            self._firewall.note_sent(name, flow_of(packet), now_s)
        if kind not in _SEALED_KINDS or stage == STAGE_ACCEPT:
            return packet
        if (keys := self.keys.current(name, now_s)) is None:
            if stage == STAGE_REQUIRE or kind in _WITH_PAYLOAD:
                raise DropError(wire.REASON_NO_KEYS)
            return packet  # It answers a router that does not seal yet.
        # The id is for notices. An answer's is not ours.
        sealed = Packet(kind=_SEALED, id=0 if kind in _ANSWERS else packet.id)
        contents = packet
        if packet.HasField("header"):
            sealed.header.CopyFrom(packet.header)
            sealed.source, contents = packet.source, Packet()
            contents.CopyFrom(packet)
            contents.ClearField("header")
            contents.ClearField("source")
        sealed.payload = keys.seal(contents.SerializeToString())
        return sealed

    def admit(self, packet: Packet, name: str, now_s: float) -> Packet:
        """Return a packet that claims to be from this name, as it was sent. Raises DropError."""
        if packet.kind == _SEALED:
            packet, source = self._open(packet, name, now_s)
        elif packet.kind not in _SEALED_KINDS:
            return packet
        elif self.settings.stage == STAGE_REQUIRE:
            raise DropError(wire.REASON_UNSEALED)
        else:
            source = Statement(name=name)  # At this stage there are no rules to deceive.
        is_data = packet.kind == _DATA
        if is_data and not self._firewall.admits(source, flow_of(packet), now_s):
            raise DropError(wire.REASON_DENIED)
        return packet

    def protect_ip(self, start: bytes, payload: bytes, name: str, now_s: float) -> bytes | None:
        """Seal an IP packet whose other fields are written in `start`, or leave it to `protect`."""
        keys = self.keys.current(name, now_s)
        if keys is None or self.settings.stage == STAGE_ACCEPT:
            return None
        self._firewall.note_sent(name, ip_flow(payload), now_s)
        return keys.seal(start + payload)

    def admit_ip(self, start: bytes, sealed: bytes, name: str, now_s: float) -> bytes | None:
        """Return the payload of such a packet, or leave it to `admit`. Raises DropError."""
        try:
            contents, source = self.keys.open(name, sealed, now_s, start)
        except DropError:
            return None
        payload = contents[len(start) :]
        if not self._firewall.admits(source, ip_flow(payload), now_s):
            raise DropError(wire.REASON_DENIED)
        return payload

    def status(self) -> EndToEndStatus:
        settings = self.settings
        return EndToEndStatus(
            stage=settings.stage,
            peers=len(self.keys),
            handshakes=self.keys.handshakes,
            expires_s=settings.statement.expires_s,
            rules=settings.rules.count if settings.rules else None,
            connections=len(self._firewall),
        )

    def _open(self, sealed: Packet, name: str, now_s: float) -> tuple[Packet, Statement]:
        try:
            contents, source = self.keys.open(name, sealed.payload, now_s)
        except DropError as error:
            if error.reason == wire.REASON_UNKNOWN_KEYS:
                self.on_unknown_keys(name)
            raise
        packet = parse(Packet, contents)
        if packet.kind not in _SEALED_KINDS:
            raise DropError(wire.REASON_MALFORMED)
        packet.header.CopyFrom(sealed.header)
        packet.source = sealed.source
        return packet, source
