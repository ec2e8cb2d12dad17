"""The blocks of a pcapng file whose packets are Wireshark's exported PDUs.

Each names the protobuf dissector, and a UDP port by which that finds the message type. No packet
was sent on that port: Wireshark has no other way to be told the type.
"""

from __future__ import annotations

import struct

from routerd import __version__

PDU_PORT = 7400

_SECTION, _INTERFACE, _STATISTICS, _PACKET = 0x0A0D0D0A, 1, 5, 6
_LINKTYPE_WIRESHARK_UPPER_PDU = 252
# Options of blocks.
_COMMENT, _SHB_USERAPPL, _IF_NAME, _IF_TSRESOL, _EPB_FLAGS, _ISB_OSDROP = 1, 4, 2, 9, 2, 7
_INBOUND, _OUTBOUND = 1, 2
# Tags, lengths and values, as in Wireshark's exported_pdu_tlvs.h.
_PDU_HEADER = (
    struct.pack(">HH8s", 12, 8, b"protobuf")  # The dissector.
    + struct.pack(">HHI", 24, 4, 3)  # The type of the ports: UDP.
    + struct.pack(">HHI", 25, 4, PDU_PORT)
    + struct.pack(">HHI", 26, 4, PDU_PORT)
    + bytes(4)
)
# Wireshark takes a file with a longer packet for a damaged one.
_SNAP_BYTES = 262_144
_MAX_TEXT_BYTES = 4096


def file_header(link: str) -> bytes:
    section = struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1)
    interface = struct.pack("<HHI", _LINKTYPE_WIRESHARK_UPPER_PDU, 0, _SNAP_BYTES)
    application, in_nanoseconds = _text(f"routerctl {__version__}"), bytes([9])
    return _block(_SECTION, section, (_SHB_USERAPPL, application)) + _block(
        _INTERFACE, interface, (_IF_NAME, _text(link)), (_IF_TSRESOL, in_nanoseconds)
    )


def packet_block(packet: bytes, time_ns: int, comments: list[str], *, leaves: bool) -> bytes:
    data = _PDU_HEADER + packet
    kept = data[:_SNAP_BYTES]
    body = _stamp(time_ns) + struct.pack("<II", len(kept), len(data)) + _padded(kept)
    flags = _EPB_FLAGS, struct.pack("<I", _OUTBOUND if leaves else _INBOUND)
    return _block(_PACKET, body, flags, *((_COMMENT, _text(comment)) for comment in comments))


def statistics_block(time_ns: int, missed: int) -> bytes:
    return _block(_STATISTICS, _stamp(time_ns), (_ISB_OSDROP, struct.pack("<Q", missed)))


def _block(kind: int, body: bytes, *options: tuple[int, bytes]) -> bytes:
    for code, value in (*options, (0, b"")):
        body += struct.pack("<HH", code, len(value)) + _padded(value)
    length = struct.pack("<I", len(body) + 12)
    return struct.pack("<I", kind) + length + body + length


def _stamp(time_ns: int) -> bytes:
    """The only interface, and a time."""
    return struct.pack("<III", 0, *divmod(time_ns, 2**32))


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def _text(text: str) -> bytes:
    return text.encode()[:_MAX_TEXT_BYTES].decode(errors="ignore").encode()
