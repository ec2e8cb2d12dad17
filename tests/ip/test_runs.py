"""Runs of TCP segments: cut as the kernel would, to a size that follows the loss."""

import random
import struct

import pytest

from routerd.core.router import Arrived
from routerd.ip import datagrams, runs
from routerd.runtime.pending import PendingRequests
from routerd.wire.v1.label_pb2 import Label
from routerd.wire.v1.packet_pb2 import KIND_RECEIPT, Packet
from tests.ip.test_tunnel import TCP, ip

SEGMENT_BYTES = 1208
FIN, PUSH, ACK, CWR = 0x01, 0x08, 0x10, 0x80


def run_of(body, sequence, flags):
    """As the kernel hands it over, with only the pseudo-header in its checksum."""
    virtio = struct.pack("<BBHHHH", 1, 4 * (len(body) > SEGMENT_BYTES), 72, SEGMENT_BYTES, 40, 16)
    pseudo_header = ip("a", "c")[18:50] + struct.pack(">II", 32 + len(body), TCP)
    checksum = int.from_bytes(pseudo_header) % 0xFFFF
    tcp = struct.pack(">HHIIBBHHH12x", 1, 2, sequence % 2**32, 7, 0x80, flags, 9, checksum, 0)
    return ip("a", "c", tcp + body, TCP, virtio)


@pytest.mark.parametrize("segments", [1, 4, 24])
def test_the_pieces_of_a_run_are_what_the_kernel_would_have_made(segments):
    body, first, step = random.Random(0).randbytes(30_000), 2**32 - 5000, segments * SEGMENT_BYTES
    expected = [
        run_of(
            body[at : at + step],
            first + at,
            ACK | CWR * (at == 0) | (FIN | PUSH) * (at + step >= len(body)),
        )
        for at in range(0, len(body), step)
    ]
    assert runs.cut(run_of(body, first, ACK | CWR | FIN | PUSH), step + 100) == expected


def test_no_bytes_make_cutting_raise():
    rng = random.Random(0)
    for _ in range(3000):
        virtio = struct.pack("<BBHHHH", 1, 4, 0, rng.randrange(4), rng.randrange(100), 16)
        data = ip("a", "c", rng.randbytes(rng.randrange(90)), TCP, virtio)
        assert all(map(datagrams.is_ipv6, runs.cut(data, rng.randrange(100))))


def test_the_size_follows_the_loss_down_and_up():
    rng = random.Random(0)
    pending = PendingRequests(rng)
    sizer = runs.RunSizer(pending)

    def size_at(frame_loss):
        for _ in range(20_000):
            size = min(max(sizer.most_bytes, 1300), 65_000)
            packet = Packet()
            if sizer.count(size):
                sizer.sample(packet, size)
            if packet.id and rng.random() < (1 - frame_loss) ** (size / 1400):
                pending.answer(packet.id, Arrived(Packet(id=packet.id, kind=KIND_RECEIPT), Label()))
        return sizer.most_bytes

    assert size_at(0) >= 65_000
    assert 10_000 < size_at(0.01) < 30_000
    assert size_at(0.2) < 1300
    assert size_at(0) >= 65_000
