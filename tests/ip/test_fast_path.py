"""The fast path does what the outbox and the core would do, or leaves a packet to them."""

import random
from math import inf

import pytest

from routerd import ipv6_address
from routerd.core.limits import IP_SERVICE, MAX_PAYLOAD_BYTES
from routerd.core.router import Arrived
from routerd.ip.fast_path import FastPath
from routerd.runtime.outbox import Outgoing
from routerd.wire.v1.packet_pb2 import KIND_DATA, Packet
from tests.hosts.support import Hosts
from tests.ip.support import plug
from tests.ip.test_tunnel import ip
from tests.router.support import until

C = str(ipv6_address("c"))
# Around each size at which a length, of the payload or of what is sealed, takes another byte.
SIZES = [1, *range(90, 135), *range(16_345, 16_390), MAX_PAYLOAD_BYTES - 32]

both_ways = pytest.mark.parametrize("flow", [False, True], ids=["plain", "sealed"], indirect=True)


class Flow:
    """From a to c, on a ring of four. What reaches c is held back, for a test to hand over."""

    def __init__(self, hosts):
        self.hosts, self.a, self.c = hosts, *(hosts.routers[name]._engine for name in "ac")
        self.outbox, self._taken = self.a.outbox(), []
        self.sender = FastPath(self.a, self.outbox, None)
        self._receiver = FastPath(self.c, self.c.outbox(), lambda *got: self._taken.append(got))

    async def begin(self):
        await self.hosts.routers["a"].ping(C)
        self.a.resolver.destination(C).watch_s = inf

    async def carry(self, *payloads, **fields):
        """Send by the fast path, or with `fields` by the plane. Return the packets at c."""
        held, label = [], self.a.resolver.destination(C).label
        self.c.plane.try_receive = lambda data, _: held.append(data) or True
        for count, payload in enumerate(payloads, 1):
            if fields:
                self.a.plane.send(Packet(payload=payload, **fields), label)
            else:
                assert self.sender.try_send(payload, C)
            if count % 20 == 0 or count == len(payloads) or len(payload) > 1000:
                await until(lambda count=count: len(held) == count)
        self.c.plane.try_receive = None
        return held

    def by_core(self, data):
        actions = self.c.core.receive(data, self.c.links.clock())
        arrived = [each for each in actions if isinstance(each, Arrived)]
        return [
            (each.packet.payload, each.source.name)
            for each in arrived
            if (each.packet.kind, each.packet.service) == (KIND_DATA, IP_SERVICE)
        ]

    def by_fast_path(self, data):
        """Return None if it leaves the packet alone."""
        self._taken = []
        return self._taken if self._receiver.try_receive(data, self.c.links.clock()) else None


@pytest.fixture
async def flow(request, tmp_path):
    hosts = Hosts(tmp_path)
    async with hosts.stack:
        hosts.describe(*"abcd")
        hosts.links = {"ab": {}, "bc": {}, "cd": {"cost": 5}, "ad": {"cost": 5}}
        hosts.keys = {"end_to_end": getattr(request, "param", True)}
        await hosts.start(*"abcd")
        await hosts.apply()
        await (made := Flow(hosts)).begin()
        yield made


@both_ways
async def test_it_writes_and_reads_what_protobuf_does(flow):
    payloads = [random.Random(size).randbytes(size) for size in SIZES]
    ours, theirs = await flow.carry(*payloads), await flow.carry(*payloads, service=IP_SERVICE)
    assert [Packet.FromString(data).SerializeToString() for data in ours] == ours
    assert list(map(len, ours)) == list(map(len, theirs))
    expected = [[(payload, "a")] for payload in payloads]
    assert list(map(flow.by_core, ours)) == list(map(flow.by_fast_path, theirs)) == expected
    assert not flow.sender.try_send(bytes(MAX_PAYLOAD_BYTES + 1), C)


@both_ways
async def test_a_packet_with_more_fields_is_left_to_the_core_unopened(flow):
    for more in ({"id": 7}, {"source_service": 1}, {"distance": 9}, {"token": 7}):
        [data] = await flow.carry(b"more", service=IP_SERVICE, **more)
        assert (flow.by_fast_path(data), flow.by_core(data)) == (None, [(b"more", "a")])
    [data] = await flow.carry(b"for an application", service=7)
    assert flow.by_fast_path(data) is None


@both_ways
async def test_of_damaged_packets_it_takes_only_what_the_core_would(flow):
    rng, packets, taken = random.Random(0), await flow.carry(*[b"payload"] * 800), 0
    for ours, theirs in zip(packets[::2], packets[1::2], strict=True):
        at, bit, extra = rng.randrange(len(ours)), 1 << rng.randrange(8), rng.randrange(-1, 2)
        ours, theirs = (
            (data[:at] + bytes([data[at] ^ bit]) + data[at + 1 :] + b"\x01")[: len(data) + extra]
            for data in (ours, theirs)
        )
        if (got := flow.by_fast_path(ours)) is not None:
            assert got == flow.by_core(theirs)
            taken += 1
    assert 0 < taken < 200


async def test_a_replay_is_refused_and_rules_apply_at_once(flow):
    [data] = await flow.carry(ip("a", "c"))
    assert flow.by_fast_path(data)
    assert (flow.by_fast_path(data), flow.by_core(data)) == (None, [])

    flow.hosts.keys["access"] = [{"from": "b", "to": "c"}]
    await flow.hosts.apply()
    await flow.hosts.routers["c"].ping("a")
    flow.c.resolver.destination("a").watch_s = inf
    assert FastPath(flow.c, flow.c.outbox(), None).try_send(ip("c", "a", bytes([3]) * 8), "a")
    await flow.begin()
    denied, reply = await flow.carry(ip("a", "c"), ip("a", "c", bytes([3]) * 8))
    assert flow.by_fast_path(denied) == []
    assert flow.by_fast_path(reply) == [(ip("a", "c", bytes([3]) * 8), "a")]
    assert flow.c.core.drops == {"replayed": 1, "denied": 1}


async def test_it_overtakes_nothing_and_yields_to_the_watch_and_to_new_keys(flow):
    to, send = flow.a.resolver.destination(C), lambda: flow.sender.try_send(b"next", C)
    flow.outbox.send(waiting := Outgoing("d", Packet(), lambda *_: None))
    assert not send()
    flow.outbox.withdraw(waiting)
    to.watch_s = 0
    assert not send()
    to.watch_s, to.path = inf, ("a", "d", "c")
    assert not send()
    to.path = ()
    assert send()
    flow.a.keys.guard.keys.outdate()
    assert not send()


async def test_it_follows_a_repair_and_a_new_epoch(flow):
    [old] = await flow.carry(b"old")
    await flow.hosts.routers["b"].close()
    flow.a.links.disconnect(flow.a.links.neighbours["b"])
    [around] = await flow.carry(b"around")
    assert Packet.FromString(around).header.bypassed
    assert flow.by_fast_path(around) == [(b"around", "a")]

    await flow.hosts.routers["b"].start()
    flow.hosts.links["ab"] = {"cost": 20}
    await flow.hosts.apply()
    await flow.begin()
    [new] = await flow.carry(b"new")
    assert (flow.by_fast_path(old), flow.by_fast_path(new)) == (None, [(b"new", "a")])


@both_ways
async def test_a_tunnel_uses_it_and_keeps_the_order(flow, monkeypatch):
    a, c = (plug(flow.hosts, name, monkeypatch) for name in "ac")
    took, offer = [], flow.c.plane.try_receive
    flow.c.plane.try_receive = lambda *given: took.append(offer(*given)) or took[-1]
    burst = [ip("a", "c", bytes([number]) * 8) for number in range(8)]
    for data in burst:
        a.send(data)
    assert [await c.receive() for _ in burst] == burst
    assert set(took) == {False, True}  # The first asks for a receipt.
