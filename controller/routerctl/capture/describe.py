"""A packet in words, which Wireshark shows even where nothing has been set up."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from google.protobuf.message import DecodeError

from routerd.core.directory import ANY_NODE
from routerd.core.epoch import epoch_counter
from routerd.core.errors import reason_name
from routerd.wire.v1 import packet_pb2 as wire
from routerd.wire.v1.label_pb2 import Label

_KINDS = {number: name.removeprefix("KIND_").lower() for name, number in wire.Kind.items()}


def describe(data: bytes, names_in: Callable[[int], Sequence[str]]) -> list[str]:
    """Return a summary, the legs and the label. `names_in` gives an epoch's names by id."""
    try:
        packet = wire.Packet.FromString(data)
        label = Label.FromString(packet.source)
    except DecodeError:
        return ["malformed"]
    header, names = packet.header, names_in(packet.header.epoch)

    def name(node: int) -> str:
        return names[node] if node < len(names) else f"#{node}"

    summary = f"{_KINDS.get(packet.kind, 'unknown')} from {label.name}"
    if header.destination == ANY_NODE:
        summary += f" for {packet.payload[:255].decode(errors='replace')}"
    else:
        summary += f" to {name(header.destination)}"
    if packet.kind == wire.KIND_DATA:
        summary += f", service {packet.service}, {len(packet.payload):,} bytes"
    elif packet.kind == wire.KIND_NOTICE:
        summary += f": {reason_name(packet.report.reason)}"

    legs = [
        _leg(leg, name) + " (under way)" * (index == header.cursor)
        for index, leg in enumerate(header.legs)
    ]
    offers = [
        f"{name(offer.root)} at {offer.distance}, number {offer.number}{_ports(offer.ports)}"
        for offer in (*label.pivots, *label.extras)
    ]
    if header.bypassed:
        legs.append(f"bypassed{_ports(header.bypass)}")
    return [
        summary,
        f"legs in epoch {epoch_counter(header.epoch)}: {'; '.join(legs) or 'none'}",
        f"label of {label.name}: {'; '.join(offers) or 'no pivots'}",
    ]


def _leg(leg: wire.Leg, name: Callable[[int], str]) -> str:
    match kind := leg.WhichOneof("kind"):
        case "tree" | "probe":
            tree = getattr(leg, kind)
            return f"{kind} of {name(tree.root)}, number {tree.number}{_ports(tree.ports)}"
        case "key":
            return f"key tree of {name(leg.key.root)}, number {leg.key.number}"
        case "path":
            return f"path{_ports(leg.path.ports)}"
    return "unknown"


def _ports(ports: Iterable[int]) -> str:
    listed = " ".join(map(str, ports))
    return listed and f", ports {listed}"
