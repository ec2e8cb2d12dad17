"""Cutting runs of TCP segments to a size that suits the loss on their route.

A run crosses the network as one packet, which is cheap, but is lost with any one of its frames.
"""

from __future__ import annotations

import struct
from collections import deque

from routerd.core.router import Arrived
from routerd.ip.datagrams import IPV4_BYTES, IPV6_BYTES, VIRTIO_BYTES, checksum
from routerd.runtime.pending import PendingRequests
from routerd.wire.v1.packet_pb2 import KIND_RECEIPT, Packet

# The share of runs that may be lost. Less would cost more processor time than it saves.
TOLERATED_LOSS = 0.12
# One run in so many bytes asks for a receipt, and the loss is averaged over about so many of those.
SAMPLE_EVERY_BYTES, SAMPLES = 48 * 1024, 200
MAX_AWAITED = 64

# From virtio_net.h: flags, kind of segmentation, length of the headers, of a segment, and where TCP
# begins and has its checksum.
_VIRTIO = struct.Struct("<BBHHHH")
_MAX_BYTES = VIRTIO_BYTES + 2**16
_FIN, _PUSH, _CWR = 0x01, 0x08, 0x80


def is_run(data: bytes) -> bool:
    return data[1] != 0


def cut(data: bytes, most_bytes: int) -> list[bytes]:
    """Return runs of whole segments, as the kernel would have made them, of about this size."""
    _, _, _, segment_bytes, tcp_start, _ = _VIRTIO.unpack_from(data)
    tcp, is_ipv4 = VIRTIO_BYTES + tcp_start, data[VIRTIO_BYTES] >> 4 == 4
    if len(data) <= most_bytes or not tcp + 20 <= len(data) < _MAX_BYTES or not segment_bytes:
        return [data]
    start, step = (
        tcp + 4 * (data[tcp + 12] >> 4),
        max(most_bytes // segment_bytes, 1) * segment_bytes,
    )
    if not tcp + 20 <= start < len(data) or tcp_start < (IPV4_BYTES if is_ipv4 else IPV6_BYTES):
        return [data]
    sequence, flags, pseudo_sum = struct.unpack_from(">4xI5xB2xH", data, tcp)
    head, runs = bytearray(data[:start]), []
    for at in range(start, len(data), step):
        body = data[at : at + step]
        shorter_bytes, is_last = len(data) - start - len(body), at + step >= len(data)
        head[1] = data[1] if len(body) > segment_bytes else 0
        ip_bytes = start + len(body) - VIRTIO_BYTES
        if is_ipv4:  # Each segment takes the next identification.
            number = (data[VIRTIO_BYTES + 4] << 8 | data[VIRTIO_BYTES + 5]) + (
                at - start
            ) // segment_bytes
            struct.pack_into(">HH", head, VIRTIO_BYTES + 2, ip_bytes, number % 2**16)
            struct.pack_into(">H", head, VIRTIO_BYTES + 10, 0)
            struct.pack_into(">H", head, VIRTIO_BYTES + 10, checksum(bytes(head[VIRTIO_BYTES:tcp])))
        else:
            struct.pack_into(">H", head, VIRTIO_BYTES + 4, ip_bytes - IPV6_BYTES)
        struct.pack_into(">I", head, tcp + 4, (sequence + at - start) % 2**32)
        head[tcp + 13] = flags & ~(0 if is_last else _FIN | _PUSH) & ~(0 if at == start else _CWR)
        # So far the checksum covers only the pseudo-header, which holds the length.
        struct.pack_into(">H", head, tcp + 16, (pseudo_sum - shorter_bytes) % 0xFFFF)
        runs.append(bytes(head) + body)
    return runs


class RunSizer:
    """Learns the loss toward one destination from receipts. A later one shows an earlier lost."""

    def __init__(self, pending: PendingRequests) -> None:
        self.most_bytes = 2**16
        self._pending = pending
        self._awaited: deque[tuple[int, int]] = deque()  # An id, and the run's size.
        self._unsampled_bytes = 0
        self._lost = self._sampled_bytes = 0.0

    def count(self, size_bytes: int) -> bool:
        """Count a run that leaves, and return whether it is time for a sample."""
        self._unsampled_bytes += size_bytes
        return self._unsampled_bytes >= SAMPLE_EVERY_BYTES

    def sample(self, packet: Packet, size_bytes: int) -> None:
        if len(self._awaited) >= MAX_AWAITED:
            self._pending.forget(self._awaited.popleft()[0])
        self._pending.expect(packet, self._answered)
        self._awaited.append((packet.id, size_bytes))
        self._unsampled_bytes = 0

    def close(self) -> None:
        while self._awaited:
            self._pending.forget(self._awaited.pop()[0])

    def _answered(self, answer: Arrived | None) -> None:
        while answer and self._awaited and self._awaited[0][0] <= answer.packet.id:
            packet_id, size_bytes = self._awaited.popleft()
            self._pending.forget(packet_id)
            is_earlier = packet_id != answer.packet.id
            if is_earlier or answer.packet.kind == KIND_RECEIPT:  # A notice tells of no lossy wire.
                self._lost += is_earlier - self._lost / SAMPLES
                self._sampled_bytes += size_bytes - self._sampled_bytes / SAMPLES
        if self._lost:
            self.most_bytes = int(min(TOLERATED_LOSS * self._sampled_bytes / self._lost, 2**17))
