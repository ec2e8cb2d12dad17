"""The bytes of frames, as frame.proto lays them out.

A message object costs more than the cipher does, so the usual frames are written and read here by
hand. The tests hold both to what protobuf itself would do.
"""

from __future__ import annotations

import struct
from functools import lru_cache
from typing import Final

from google.protobuf.message import DecodeError

from routerd.core.limits import FRAME_VERSION, MAX_FRAME_BYTES
from routerd.links.errors import Fault, FrameError
from routerd.links.fragments import Piece
from routerd.wire.v1.frame_pb2 import Contents, Frame

# Where a sealed frame's first fields end: version and link, session, and counter.
LINK_END: Final = 12
SESSION_END: Final = 22
COUNTER_START: Final = 24
COUNTER_END: Final = 36
COUNTER_KEY: Final = b"\x22\x0c"
_SESSION_KEY: Final = b"\x1a"
# The most that a frame adds to its packets, each further packet to that, and a fragment.
FRAME_OVERHEAD_BYTES: Final = 70
PACKET_OVERHEAD_BYTES: Final = 4
_FRAGMENT_OVERHEAD_BYTES: Final = 19

# The keys of fields with a length: of a Frame, of its Contents, and of a Fragment.
SEALED: Final = 0x2A
_PACKET: Final = 0x1A
_FRAGMENT: Final = 0x22
_PADDING: Final = 0x2A
_DATA: Final = 0x22
# A fragment begins with its three numbers, each a key and a fixed32.
_NUMBERS: Final = struct.Struct("<BIBIBI")
_NUMBERS_BYTES: Final = 15

_prefixes: Final[dict[int, bytes]] = {}


def prefix(key: int, length: int) -> bytes:
    """Return what protobuf writes before so many bytes of a field."""
    made = _prefixes.get(length << 8 | key)
    if made is None:
        made = bytes([key]) + _varint(length)
        if length < 2048:  # Beside more bytes than that, the time to make one does not count.
            _prefixes[length << 8 | key] = made
    return made


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + _varint(value >> 7)


def total_bytes(frames: list[bytes]) -> int:
    total = 0
    for frame in frames:
        total += len(frame)
    return total


def runs(frames: list[bytes], head_bytes: int) -> list[list[bytes]]:
    """Return the frames in their order, grouped by how they begin."""
    grouped: list[list[bytes]] = []
    start, begun = 0, frames[0][:head_bytes] if frames else b""
    for index, frame in enumerate(frames):
        if index > start and not (len(begun) == head_bytes and frame.startswith(begun)):
            grouped.append(frames[start:index])
            start, begun = index, frame[:head_bytes]
    if frames:
        grouped.append(frames[start:] if start else frames)
    return grouped


def head(link: bytes, session: bytes = b"") -> bytes:
    """Return how the frames of a link begin, or those of one of its sessions."""
    return Frame(version=FRAME_VERSION, link=link, session=session).SerializeToString()


def hello(hears: bool, hold_ms: int) -> bytes:
    """Return the contents of a hello, with which those of every frame begin."""
    return Contents(hears=hears, hold_ms=hold_ms).SerializeToString()


def write(start: bytes, packets: list[bytes], room_bytes: int, number: int) -> list[bytes]:
    """Return the contents of as few frames as hold the packets.

    Those that fit in none are split, each under `number` plus its place in the list.
    """
    frames: list[bytes] = []
    parts, left_bytes = [start], room_bytes
    for place, packet in enumerate(packets):
        size = len(packet)
        if size > left_bytes:
            if len(parts) > 1:
                frames.append(b"".join(parts))
                parts, left_bytes = [start], room_bytes
            if size > room_bytes:
                frames += _split(start, packet, (number + place) & 0xFFFF_FFFF, room_bytes)
                continue
        parts.append(prefix(_PACKET, size))
        parts.append(packet)
        left_bytes -= size + PACKET_OVERHEAD_BYTES
    if len(parts) > 1:
        frames.append(b"".join(parts))
    return frames


def _split(start: bytes, packet: bytes, number: int, room_bytes: int) -> list[bytes]:
    step, frames, pack = room_bytes - _FRAGMENT_OVERHEAD_BYTES, [], _NUMBERS.pack
    count, before, between = -(-len(packet) // step), b"", b""
    for index in range(count):
        data = packet[index * step : (index + 1) * step]
        if index == 0 or index == count - 1:
            between = prefix(_DATA, len(data))
            before = start + prefix(_FRAGMENT, _NUMBERS_BYTES + len(between) + len(data))
        numbers = pack(0x0D, number, 0x15, index, 0x1D, count)
        frames.append(b"".join([before, numbers, between, data]))
    return frames


def read_packets(contents: bytes, at: int, packets: list[bytes]) -> bool:
    """Add the packets from `at` on. If there is more than they and padding, add none and say no."""
    size, before = len(contents), len(packets)
    while at + 1 < size:
        key, length = contents[at], contents[at + 1]
        if length < 0x80:
            start = at + 2
        elif at + 2 < size and (high := contents[at + 2]) < 0x80:
            start, length = at + 3, length - 0x80 + high * 0x80
        else:
            break
        if key != _PACKET and key != _PADDING:
            break
        at = start + length
        if key == _PACKET:
            packets.append(contents[start:at])
    if at != size:
        del packets[before:]
    return at == size


def read_fragment(contents: bytes, at: int) -> Piece | None:
    """Return the fragment from `at` on, if it is as we write one of 128 to 16,000 bytes."""
    data_at = at + 3 + _NUMBERS_BYTES + 3
    if len(contents) < data_at or contents[at] != _FRAGMENT or contents[data_at - 3] != _DATA:
        return None
    length = _two_byte_length(contents, data_at - 2)
    if length < 0 or _two_byte_length(contents, at + 1) != _NUMBERS_BYTES + 3 + length:
        return None
    if contents[at + 3] != 0x0D or contents[at + 8] != 0x15 or contents[at + 13] != 0x1D:
        return None
    end = data_at + length
    if end != len(contents) and contents[end:] != padding(max(len(contents) - end, 2)):
        return None
    _, number, _, index, _, count = _NUMBERS.unpack_from(contents, at + 3)
    return number, index, count, contents[data_at:end]


def _two_byte_length(data: bytes, at: int) -> int:
    low, high = data[at], data[at + 1]
    return low - 0x80 + (high << 7) if high < 0x80 <= low else -1


def pad(frames: list[bytes]) -> list[bytes]:
    """Make frames that are nearly the longest equally long, so one system call can send them."""
    longest = 0
    for contents in frames:
        if len(contents) > longest:
            longest = len(contents)
    target = longest + 2
    least = target - target // 8
    # A shorter one may end the call.
    if not any(least <= len(contents) < longest for contents in frames[:-1]):
        return frames
    return [each + padding(target - len(each)) if len(each) >= least else each for each in frames]


@lru_cache(maxsize=512)
def padding(length: int) -> bytes:
    """Return fields of padding that are so long in all, at least 2."""
    if length < 130:
        return prefix(_PADDING, length - 2) + bytes(length - 2)
    return padding(128) * ((length - 2) // 128) + padding((length - 2) % 128 + 2)


def inflate(frame: bytes, extra_bytes: int) -> bytes:
    """Make a frame of the handshake longer. A sealed one stays as it is."""
    is_sealed = frame[LINK_END : LINK_END + 1] == _SESSION_KEY
    return frame if is_sealed else frame + Frame(padding=bytes(extra_bytes)).SerializeToString()


def decode_frame(data: bytes) -> Frame:
    """The slow way, for handshakes and to name what is wrong with a frame."""
    if len(data) > MAX_FRAME_BYTES:
        raise FrameError(Fault.OVERSIZED)
    try:
        frame = Frame.FromString(data)
    except DecodeError:
        raise FrameError(Fault.MALFORMED) from None
    if frame.version != FRAME_VERSION:
        raise FrameError(Fault.UNKNOWN_VERSION if frame.version else Fault.MALFORMED)
    return frame


def fault_of(data: bytes, otherwise: Fault = Fault.UNKNOWN_LINK) -> Fault:
    """Say why bytes are no frame at all, if they are none."""
    try:
        decode_frame(data)
    except FrameError as error:
        return error.fault
    return otherwise
