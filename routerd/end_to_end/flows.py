"""Which connection a data packet belongs to, be it for a service or for the TUN device."""

from __future__ import annotations

from typing import Final, NamedTuple

from routerd.core.keys import PREFIX
from routerd.core.limits import IP_SERVICE
from routerd.wire.v1.packet_pb2 import Packet

TCP: Final = 6
UDP: Final = 17
FRAGMENT: Final = 44
# Beside IP's protocol numbers: an application's datagram, a ping, and a packet cut short.
SERVICE: Final = -1
ECHO: Final = -2
UNREADABLE: Final = -3

_VIRTIO_BYTES: Final = 10
_EXTENSIONS: Final = (0, 43, FRAGMENT, 60)
_MAX_EXTENSIONS: Final = 8


class _Icmp(NamedTuple):
    protocol: int
    echo_request: int
    echo_reply: int
    errors: range | tuple[int, ...]


_ICMPV4: Final = _Icmp(1, 8, 0, (3, 11, 12))
_ICMPV6: Final = _Icmp(58, 128, 129, range(128))


class Flow:
    """A packet's protocol, ports and addresses. Protocols without ports have 0."""

    def __init__(
        self,
        protocol: int,
        source: int = 0,
        destination: int = 0,
        is_error: bool = False,
        fragment_id: int | None = None,
        source_address: bytes = b"",
        destination_address: bytes = b"",
    ) -> None:
        self.protocol, self.source, self.destination = protocol, source, destination
        self.is_error = is_error
        """It is an ICMP error, and the other fields are those of a reply to what it quotes."""
        self.fragment_id = fragment_id
        """Set in each fragment. All but the first have the protocol FRAGMENT."""
        self.source_address, self.destination_address = source_address, destination_address
        """Empty for a service, and for a node's IPv6 address, which follows from its name."""


def flow_of(packet: Packet) -> Flow:
    """No payload makes this raise."""
    if packet.service != IP_SERVICE:
        return Flow(SERVICE, packet.source_service, packet.service)
    return ip_flow(packet.payload)


def ip_flow(data: bytes, start: int = _VIRTIO_BYTES) -> Flow:
    """Return the flow of the IP packet that begins at `start`."""
    version = data[start] >> 4 if len(data) >= start + 20 else 0
    if version == 4:
        source, destination = data[start + 12 : start + 16], data[start + 16 : start + 20]
    elif version == 6:
        source = b"" if data.startswith(PREFIX, start + 8) else data[start + 8 : start + 24]
        destination = b"" if data.startswith(PREFIX, start + 24) else data[start + 24 : start + 40]
    else:
        return Flow(UNREADABLE)
    try:
        protocol, at, fragment_id = (
            _past_ipv4(data, start) if version == 4 else _past_ipv6(data, start)
        )
        if protocol in (TCP, UDP):
            ports = data[at] << 8 | data[at + 1], data[at + 2] << 8 | data[at + 3]
            return Flow(protocol, ports[0], ports[1], False, fragment_id, source, destination)
        flow = Flow(protocol, 0, 0, False, fragment_id, source, destination)
        icmp = _ICMPV4 if version == 4 else _ICMPV6
        if protocol != icmp.protocol:
            return flow
        return _icmp_flow(data, at, icmp, flow, is_quoted=start != _VIRTIO_BYTES)
    except IndexError:
        return Flow(UNREADABLE, 0, 0, False, None, source, destination)


def _past_ipv4(data: bytes, start: int) -> tuple[int, int, int | None]:
    """Return the protocol, where its header begins, and the identification of a fragment."""
    protocol, at = data[start + 9], start + 4 * (data[start] & 0xF)
    if protocol == FRAGMENT or at < start + 20:
        return UNREADABLE, at, None
    offset = (data[start + 6] & 0x1F) << 8 | data[start + 7]
    if not offset and not data[start + 6] & 0x20:
        return protocol, at, None
    # Fragments belong together only within one protocol: RFC 791, section 3.2.
    fragment_id = protocol << 16 | data[start + 4] << 8 | data[start + 5]
    return FRAGMENT if offset else protocol, at, fragment_id


def _past_ipv6(data: bytes, start: int) -> tuple[int, int, int | None]:
    protocol, at = data[start + 6], start + 40
    fragment_id: int | None = None
    for _ in range(_MAX_EXTENSIONS):
        if protocol not in _EXTENSIONS:
            return protocol, at, fragment_id
        if protocol == FRAGMENT:
            fragment_id = int.from_bytes(data[at + 4 : at + 7]) << 8 | data[at + 7]
            if data[at + 2] or data[at + 3] >> 3:
                return FRAGMENT, at, fragment_id
        protocol, at = data[at], at + 8 + (0 if protocol == FRAGMENT else 8 * data[at + 1])
    return UNREADABLE, at, None


def _icmp_flow(data: bytes, at: int, icmp: _Icmp, flow: Flow, *, is_quoted: bool) -> Flow:
    kind, ends = data[at], (flow.source_address, flow.destination_address)
    if kind in (icmp.echo_request, icmp.echo_reply):
        # As if a request went from its identifier, plus 1, to port 0.
        port = (data[at + 4] << 8 | data[at + 5]) + 1
        ports = (port, 0) if kind == icmp.echo_request else (0, port)
        return Flow(ECHO, ports[0], ports[1], False, flow.fragment_id, ends[0], ends[1])
    if kind in icmp.errors and not is_quoted:
        cause = ip_flow(data, at + 8)
        # Any router on the way may send an error, but only to the source of its cause.
        if cause.protocol != UNREADABLE and cause.source_address == ends[1]:
            far = cause.destination_address
            return Flow(cause.protocol, cause.destination, cause.source, True, None, far, ends[1])
    return flow
