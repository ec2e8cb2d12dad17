"""A router without I/O: bytes and the time go in, actions come out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Mapping
from typing import NamedTuple, Protocol

from google.protobuf.message import DecodeError

from routerd.core import limits, link_paths
from routerd.core.directory import ANY_NODE
from routerd.core.epoch import Epoch, epoch_counter, shortened
from routerd.core.errors import ConfigError, DropError, reason_name
from routerd.core.forward import forward, most_hops
from routerd.core.keys import address_of, aliases_of
from routerd.core.limits import IP_SERVICE, MAX_COPIES, MAX_LEGS, MAX_PAYLOAD_BYTES, MAX_REPAIRS
from routerd.core.link_paths import LinkPath
from routerd.core.rate import RateLimit
from routerd.core.searches import Searches
from routerd.core.table import Table
from routerd.wire.v1 import packet_pb2 as wire
from routerd.wire.v1.label_pb2 import Label
from routerd.wire.v1.packet_pb2 import Header, Leg, Packet, Reason, Report


class Transmit:
    """Send a serialized packet to a neighbour."""

    def __init__(self, peer: str, data: bytes) -> None:
        self.peer, self.data = peer, data


class Arrived:
    """A packet has reached this router. For data, call `acknowledge` or `drop` next."""

    def __init__(self, packet: Packet, source: Label) -> None:
        self.packet, self.source = packet, source


class Dropped(NamedTuple):
    """A packet went no further, and has been counted."""

    reason: Reason
    packet: Packet | None


Action = Transmit | Arrived | Dropped
Hop = tuple[str, bytes, str | None]
"""The next neighbour, how a packet for it begins, and any dead neighbour that it now avoids."""


class Guard(Protocol):
    """End-to-end encryption and access rules. Both methods raise DropError."""

    def protect(self, packet: Packet, name: str, now_s: float) -> Packet: ...
    def admit(self, packet: Packet, name: str, now_s: float) -> Packet: ...


_NEVER_REPORTED = (
    *(wire.KIND_NOTICE, wire.KIND_RECEIPT, wire.KIND_LOOKUP_REPLY, wire.KIND_SEARCH),
    *(wire.KIND_KEY_REPLY, wire.KIND_PROBE_REPLY),
)
# The source may not have sent such a packet, or its true one may still arrive.
_UNTOLD = (wire.REASON_MALFORMED, wire.REASON_FORGED, wire.REASON_REPLAYED)


class Core:
    """Holds up to two epochs, and routes each packet by the one that it names."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.epochs: Mapping[int, Epoch] = {}
        """Replaced at each change, and never changed in place."""
        self.active: Epoch | None = None
        self.drops: Counter[str] = Counter()
        self.repairs: Counter[str] = Counter()
        """The packets that this router has sent around a dead neighbour, by its name."""
        self.up: Container[str] | None = None
        """The neighbours whose links are up. While it is None, all are."""
        self.guard: Guard | None = None
        self.ipv4 = b""
        """This node's IPv4 address, if it has one."""
        self._notices = RateLimit(limits.NOTICES_PER_S)
        self.searches = Searches(name)
        self._bare_label = Label(name=name).SerializeToString()

    def stage(self, table: Table) -> None:
        """Forward and answer packets of a new epoch, but start none. Evicts an inactive one."""
        if table.label.name != self.name:
            raise ConfigError(f"the config is for {table.label.name!r}, not {self.name!r}")
        if held := self.epochs.get(table.epoch):
            if held.table.config != table.config:
                raise ConfigError("this router holds another config of the same epoch")
            return
        newest = max(map(epoch_counter, self.epochs), default=-1)
        if epoch_counter(table.epoch) <= newest:
            raise ConfigError(f"epoch {epoch_counter(table.epoch)} is not after epoch {newest}")
        staged = Epoch(table)
        self.epochs = {e.table.epoch: e for e in (self.active, staged) if e}

    def activate(self, epoch: int) -> None:
        """Start new packets in a staged epoch."""
        if epoch not in self.epochs:
            raise ConfigError(f"epoch {epoch_counter(epoch)} is not staged")
        if self.active and epoch < self.active.table.epoch:
            raise ConfigError(f"epoch {epoch_counter(epoch)} is older than the active one")
        self.active = self.epochs[epoch]

    def retire(self, epoch: int) -> None:
        """Forget an epoch that is not the active one."""
        if self.active and epoch == self.active.table.epoch:
            raise ConfigError(f"epoch {epoch_counter(epoch)} is active")
        self.epochs = {number: held for number, held in self.epochs.items() if number != epoch}

    @property
    def table(self) -> Table | None:
        return self.active.table if self.active else None

    def send(self, packet: Packet, route: Label | LinkPath, now_s: float) -> list[Action]:
        """Start a packet toward a label, or along a link path. We write the header.

        The label may be of the staged epoch: only a router that has activated it gives one out.
        """
        try:
            if len(packet.payload) > MAX_PAYLOAD_BYTES:
                raise DropError(wire.REASON_OVERSIZED)
            if isinstance(route, tuple):
                return self._start_path(packet, route, route[-1], now_s, is_control=False)
            return self._leave(self._address(packet, route), packet, route.name, now_s)
        except DropError as error:
            return [self.count(error.reason, packet)]

    def envelope(self, like: Packet, label: Label) -> Hop | None:
        """Route data of our own as `send` would, changing nothing.

        The bytes are the header and the source, to which `send_in` adds the rest of a packet.
        """
        packet = Packet(service=like.service, id=like.id, distance=like.distance)
        packet.session = like.session
        try:
            peer, dead = self._forward(self._address(packet, label).table, packet.header)
        except DropError:
            return None
        envelope = Packet(header=packet.header, source=packet.source).SerializeToString()
        return None if peer is None or label.name == self.name else (peer, envelope, dead)

    def send_in(self, hop: Hop, packet: Packet, name: str, now_s: float) -> list[Action]:
        """As `send`, in an envelope."""
        peer, envelope, dead = hop
        try:
            sent = packet if self.guard is None else self.guard.protect(packet, name, now_s)
            data = envelope + sent.SerializeToString()
            # Reading the payload copies it, so the length that is at hand is asked first.
            if len(data) > MAX_PAYLOAD_BYTES and len(packet.payload) > MAX_PAYLOAD_BYTES:
                raise DropError(wire.REASON_OVERSIZED)
        except DropError as error:
            return [self.count(error.reason, packet)]
        if dead is not None:
            self.repairs[dead] += 1
        return [Transmit(peer, data)]

    def send_control(self, packet: Packet, path: LinkPath, now_s: float) -> list[Action]:
        """Start a packet that is no data along a link path, by any links that are up."""
        try:
            return self._start_path(packet, path, path[-1], now_s, is_control=True)
        except DropError as error:
            return [self.count(error.reason, packet)]

    def look_up(self, packet: Packet, name: str, copy: int | None, now_s: float) -> list[Action]:
        """Ask for a name's label: the holder of one copy of its record, or with None, everyone."""
        try:
            header, table = packet.header, self.table
            header.destination, packet.payload = ANY_NODE, address_of(name)
            packet.source = table.label_bytes if table else self._bare_label
            if table:
                header.epoch, header.hops_left = table.epoch, table.directory.hop_limit
            if copy is None:
                packet.kind, header.path[:] = wire.KIND_SEARCH, [self.name]
                self.searches.admit(self.name, packet, now_s)
                return self._flood(packet, now_s)
            if self.active is None or table is None:
                raise DropError(wire.REASON_STALE_EPOCH)
            packet.kind = wire.KIND_LOOKUP
            header.legs.append(Leg(key=table.directory.leg(packet.payload, copy)))
            header.numbers[:] = table.directory.numbers(packet.payload)
            return self._route(self.active, packet, now_s)
        except DropError as error:
            return [self.count(error.reason, packet)]

    def receive(self, data: bytes, now_s: float) -> list[Action]:
        """Handle a serialized packet from a neighbour. No bytes make this raise."""
        if len(data) > limits.MAX_PACKET_BYTES:
            return [self.count(wire.REASON_OVERSIZED, None)]
        try:
            packet = Packet.FromString(data)
        except DecodeError:
            return [self.count(wire.REASON_MALFORMED, None)]
        header = packet.header
        destination = header.destination
        try:
            if destination == ANY_NODE and packet.kind == wire.KIND_SEARCH:
                return self._search(packet, now_s)
            if header.bypassed and header.path:
                return self._follow_path(packet, now_s)
            if (epoch := self.epochs.get(header.epoch)) is None:
                reason = wire.REASON_STALE_EPOCH if header.epoch else wire.REASON_MALFORMED
                return [self.count(reason, packet)]
            if destination == epoch.table.node:  # No limit but its size matters any more.
                return self._arrive(epoch, packet, now_s)
            _check_limits(epoch.table, header, destination, len(data))
            return self._route(epoch, packet, now_s)
        except DropError as error:
            return self.drop(packet, error.reason, now_s)

    def pass_on(self, data: bytes) -> Hop | None:
        """Route a serialized packet that is only a header, as `receive` would, changing nothing.

        Returns None where the rest of the packet matters.
        """
        try:
            packet = Packet.FromString(data)
            header = packet.header
            if (destination := header.destination) == ANY_NODE:
                return None
            if header.bypassed and header.path:
                peer, dead = link_paths.follow(self.name, self.table, header, self.up), None
            elif (held := self.epochs.get(header.epoch)) is None:
                return None
            else:
                _check_limits(held.table, header, destination, len(data))
                peer, dead = self._forward(held.table, header)
        except (DecodeError, DropError):
            return None
        return None if peer is None else (peer, packet.SerializeToString(), dead)

    def source_of_ip(self, envelope: bytes) -> str:
        """Return whom a packet is from that begins with this header and source, changing nothing.

        Returns "" unless `receive` would take it, by the tables, and its label is a short one.
        """
        try:
            packet = Packet.FromString(envelope)
            source, header = _source(packet), packet.header
        except (DecodeError, DropError):
            return ""
        epoch = self.epochs.get(header.epoch)
        is_here = epoch is not None and header.destination == epoch.table.node and not header.path
        return source.name if is_here and packet.source == shortened(source) else ""

    def answer(self, cause: Packet, answer: Packet, now_s: float) -> list[Action]:
        """Send a packet to the source of another: in that one's epoch, or back along its path."""
        answer.distance, answer.session = cause.distance, cause.session
        try:
            if cause.header.path:
                back = link_paths.way_back(cause.header)
                return self._start_path(answer, back, _source(cause).name, now_s, is_control=True)
            epoch = self.epochs.get(cause.header.epoch)
            if epoch is None:
                raise DropError(wire.REASON_STALE_EPOCH)
            epoch.address(answer, source := _source(cause))
            return self._leave(epoch, answer, source.name, now_s)
        except DropError as error:
            return [self.count(error.reason, answer)]

    def acknowledge(self, packet: Packet, now_s: float) -> list[Action]:
        """Send the receipt for a packet that has arrived, if it asks for one."""
        if not packet.id:
            return []
        receipt = Packet(kind=wire.KIND_RECEIPT, id=packet.id, report=_report(packet.header))
        return self.answer(packet, receipt, now_s)

    def drop(self, packet: Packet, reason: Reason, now_s: float) -> list[Action]:
        """Count a packet as lost here, and tell its source why if the rate allows."""
        actions: list[Action] = [self.count(reason, packet)]
        is_reported = packet.kind not in _NEVER_REPORTED and reason not in _UNTOLD
        is_reported &= bool(packet.id) or packet.kind != wire.KIND_SEALED  # Its label may be short.
        if is_reported and not has_short_label(packet) and self._notices.allows(now_s):
            notice = Packet(kind=wire.KIND_NOTICE, id=packet.id, report=_report(packet.header))
            notice.report.reason = reason
            actions += self.answer(packet, notice, now_s)
        return actions

    def take_back(self, data: bytes, reason: Reason, now_s: float) -> list[Action]:
        """Drop a packet that we gave out to transmit, and that its link could not take."""
        if self._notices.is_spent(now_s):  # Under overload, a drop must cost less than a hop.
            return [self.count(reason, None)]
        try:
            packet = Packet.FromString(data)
        except DecodeError:  # Only its header has been read before.
            return [self.count(wire.REASON_MALFORMED, None)]
        trace = packet.header.trace
        if packet.header.path and packet.header.cursor:
            packet.header.cursor -= 1
        if trace.nodes:
            del trace.nodes[-1:], trace.ports[-1:], trace.steps[-1:], trace.roots[-1:]
        return self.drop(packet, reason, now_s)

    def count(self, reason: Reason, packet: Packet | None) -> Dropped:
        """Count a packet as lost here, and tell nobody."""
        self.drops[reason_name(reason)] += 1
        return Dropped(reason, packet)

    def _address(self, packet: Packet, label: Label) -> Epoch:
        epoch = self.epochs.get(label.epoch)
        if epoch is None or self.active is None or label.epoch < self.active.table.epoch:
            raise DropError(wire.REASON_STALE_EPOCH)
        if packet.kind == wire.KIND_HANDSHAKE:
            packet.offer.CopyFrom(epoch.propose(label))
        epoch.address(packet, label)
        if has_short_label(packet):
            packet.source = epoch.short_label
        return epoch

    def _forward(self, table: Table, header: Header) -> tuple[str | None, str | None]:
        """Return the next neighbour, and the dead one if a repair has started here."""
        earlier = len(header.repairs) if header.bypassed else 0
        if earlier > MAX_REPAIRS:
            raise DropError(wire.REASON_MALFORMED)
        peer = forward(table, header, self.up)
        if not header.bypassed or len(header.repairs) == earlier:
            return peer, None
        dead = header.repairs[earlier].dead
        return peer, table.peers[table.config.ports.neighbour[:].index(dead)]

    def _route(self, epoch: Epoch, packet: Packet, now_s: float) -> list[Action]:
        peer, dead = self._forward(epoch.table, packet.header)
        if dead:
            self.repairs[dead] += 1
        return self._arrive(epoch, packet, now_s) if peer is None else _transmit([peer], packet)

    def _start_path(
        self, packet: Packet, path: LinkPath, name: str, now_s: float, *, is_control: bool
    ) -> list[Action]:
        link_paths.start(packet.header, path, is_control=is_control)
        packet.source = self.table.label_bytes if self.table else self._bare_label
        return self._leave(None, packet, name, now_s)

    def _leave(self, epoch: Epoch | None, packet: Packet, name: str, now_s: float) -> list[Action]:
        """Send off an addressed packet of our own: in an epoch, or else along its path."""
        if self.guard:
            if name == self.name:
                return self._take(epoch, packet, _source(packet), now_s)
            packet = self.guard.protect(packet, name, now_s)
        return self._route(epoch, packet, now_s) if epoch else self._follow_path(packet, now_s)

    def _follow_path(self, packet: Packet, now_s: float) -> list[Action]:
        header = packet.header
        at, peer = header.cursor, link_paths.follow(self.name, self.table, header, self.up)
        if at and packet.kind == wire.KIND_LOOKUP_REPLY:  # It retraces a search, which data may.
            self.searches.overhear(tuple(reversed(header.path[: at + 1])))
        return self._arrive(None, packet, now_s) if peer is None else _transmit([peer], packet)

    def _arrive(self, epoch: Epoch | None, packet: Packet, now_s: float) -> list[Action]:
        if epoch is not None and packet.header.path:  # Unmarked, so nobody has followed it.
            raise DropError(wire.REASON_MALFORMED)
        source = _source(packet)
        if self.guard:
            packet = self.guard.admit(packet, source.name, now_s)
        return self._take(epoch, packet, source, now_s)

    def _take(
        self, epoch: Epoch | None, packet: Packet, source: Label, now_s: float
    ) -> list[Action]:
        if len(packet.payload) > MAX_PAYLOAD_BYTES:
            raise DropError(wire.REASON_OVERSIZED)
        match packet.kind:
            case wire.KIND_DATA | wire.KIND_RECEIPT | wire.KIND_NOTICE | wire.KIND_LOOKUP_REPLY:
                return [Arrived(packet, source)]
            case wire.KIND_LOOKUP if epoch:
                directory = epoch.table.directory
                record = directory.records.get(packet.payload, b"")
                if packet.header.repairs and not (record or directory.is_authority(packet.payload)):
                    raise DropError(wire.REASON_LINK_DOWN)
                return self._tell(packet, record, now_s)
            case wire.KIND_KEY_REQUEST | wire.KIND_KEY_REPLY | wire.KIND_PROBE_REPLY:
                return [Arrived(packet, source)]
            case wire.KIND_RELAY if packet.header.path:
                return [Arrived(packet, source)]
            case wire.KIND_SEALED:
                raise DropError(wire.REASON_NO_KEYS)
            case wire.KIND_PROBE:
                reply = Packet(kind=wire.KIND_PROBE_REPLY, id=packet.id, payload=self.ipv4)
                return self.answer(packet, reply, now_s)
            case wire.KIND_ECHO:
                return self.acknowledge(packet, now_s)
            case wire.KIND_HANDSHAKE if epoch and packet.HasField("offer"):
                offer = epoch.decide(source, packet.offer)
                reply = Packet(kind=wire.KIND_HANDSHAKE_REPLY, id=packet.id, offer=offer)
                return self.answer(packet, reply, now_s)
            case wire.KIND_HANDSHAKE_REPLY if epoch and packet.HasField("offer"):
                epoch.remember(source, packet.offer)
                return [Arrived(packet, source)]
        raise DropError(wire.REASON_MALFORMED)

    def _search(self, packet: Packet, now_s: float) -> list[Action]:
        self.searches.admit(_source(packet).name, packet, now_s)
        self.searches.record(self.table, packet.header, self._neighbours())
        return self._flood(packet, now_s)

    def _flood(self, packet: Packet, now_s: float) -> list[Action]:
        """Answer a search for our name, and pass any other on by every link that data may take."""
        header, table = packet.header, self.table
        asked = packet.payload
        if asked == self.searches.address or asked in aliases_of(self.name, self.ipv4):
            return self._tell(packet, table.label_bytes if table else self._bare_label, now_s)
        header.hops_left -= bool(header.hops_left)
        passed = set(header.path)
        peers = [p for p in self._neighbours() if link_paths.may_carry_data(table, p)]
        if not peers and len(passed) == 1:
            raise DropError(wire.REASON_LINK_DOWN)
        return _transmit(sorted(set(peers) - passed), packet)

    def _neighbours(self) -> list[str]:
        """Return those whose links are up. Offline, only its ports tell a router of any."""
        if isinstance(self.up, set):
            return list(self.up)
        peers = self.table.config.ports.peer if self.table else ()
        return [peer for peer in peers if self.up is None or peer in self.up]

    def _tell(self, question: Packet, record: bytes, now_s: float) -> list[Action]:
        reply = Packet(kind=wire.KIND_LOOKUP_REPLY, id=question.id, payload=record)
        if question.header.path:  # So that no flow cache takes it, and those on its way learn.
            reply.header.destination = ANY_NODE
        return self.answer(question, reply, now_s)


def has_short_label(packet: Packet) -> bool:
    """Nobody answers an IP packet without an id, so its source's name and id will do."""
    return packet.service == IP_SERVICE and not packet.id


def fills_a_frame(ip_packet: bytes) -> bool:
    """Say whether it fits one frame on an Ethernet path, but not beside a whole label."""
    return 1100 <= len(ip_packet) < 1400


def _transmit(peers: list[str], packet: Packet) -> list[Action]:
    data = packet.SerializeToString()
    if len(data) > limits.MAX_PACKET_BYTES:
        raise DropError(wire.REASON_OVERSIZED)
    return [Transmit(peer, data) for peer in peers]


def _report(header: Header) -> Report:
    report = Report(trace=header.trace, bypassed=header.bypassed)
    if header.path and header.HasField("trace"):
        report.trace.names[:] = header.path[: header.cursor]
    return report


def _check_limits(table: Table, header: Header, destination: int, size_bytes: int) -> None:
    """To count costs more than to route, and few bytes cannot hold too many of anything."""
    if (
        (size_bytes > MAX_LEGS and len(header.legs) > MAX_LEGS)
        or (size_bytes > MAX_COPIES and len(header.numbers) > MAX_COPIES)
        or header.hops_left > most_hops(table, destination)
    ):
        raise DropError(wire.REASON_MALFORMED)


def _source(packet: Packet) -> Label:
    try:
        label = Label.FromString(packet.source)
    except DecodeError:
        raise DropError(wire.REASON_MALFORMED) from None
    if not label.name or not (label.epoch == packet.header.epoch or packet.header.path):
        raise DropError(wire.REASON_MALFORMED)
    return label
