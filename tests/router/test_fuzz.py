"""Seeded fuzzing. Each decoder raises its own error or none, whatever the bytes."""

import random
from collections import Counter

import pytest
from google.protobuf.descriptor import FieldDescriptor as Field
from google.protobuf.message import DecodeError

import routerctl
from routerd import ConfigError, StateError
from routerd.core.flow_cache import FlowCache
from routerd.core.limits import IP_SERVICE, MAX_PAYLOAD_BYTES
from routerd.core.router import Arrived, Core, Dropped, Transmit
from routerd.core.table import Table
from routerd.links.config import check_link_config, parse_link_config
from routerd.state import StateDir, decode_state
from routerd.wire.v1 import packet_pb2 as wire
from routerd.wire.v1.frame_pb2 import Contents, Frame
from routerd.wire.v1.label_pb2 import Offer
from routerd.wire.v1.packet_pb2 import Header, Packet, Trace
from routerd.wire.v1.state_pb2 import State
from tests.router.support import epoch
from tests.router.test_core import DIRECTED, UNDIRECTED, Cores, table, two_ways_everywhere
from tests.router.test_links import joined, link_config, on_virtual_clock

ROUNDS = 2500


def odd_value(field, rng):
    match field.type:
        case Field.TYPE_STRING:
            return rng.choice(["", "x" * 300, "é", "[::1]:1", "127.0.0.1:²", "[:1", "3", "\0"])
        case Field.TYPE_BYTES:
            return rng.randbytes(rng.choice([0, 1, 16, 32]))
        case Field.TYPE_BOOL:
            return rng.random() < 0.5
        case Field.TYPE_ENUM | Field.TYPE_SINT32:
            return rng.randint(-1, 16)
    return rng.choice([0, 1, 2, rng.randrange(16), 2**31, 2**32 - 1])


def change_a_field(message, rng):
    if isinstance(message, Packet) and rng.random() < 0.4:
        message = message.header
    field = rng.choice(message.DESCRIPTOR.fields)
    value = getattr(message, field.name)
    is_list = hasattr(value, "append")
    if rng.random() < 0.15:
        message.ClearField(field.name)
    elif field.message_type and field.message_type.GetOptions().map_entry:
        key, item = (odd_value(each, rng) for each in field.message_type.fields)
        value[key] = item
    elif field.message_type:
        if is_list:
            value = rng.choice(value) if value and rng.random() < 0.8 else value.add()
        change_a_field(value, rng)
    elif not is_list:
        setattr(message, field.name, odd_value(field, rng))
    elif value and rng.random() < 0.8:
        value[rng.randrange(len(value))] = odd_value(field, rng)
    else:
        value.append(odd_value(field, rng))


def spoiled(message, rng):
    """Return a message's bytes, after changes to its fields, or else to the bytes themselves."""
    copy = type(message).FromString(message.SerializeToString())
    if rng.random() < 0.7:
        for _ in range(rng.randint(1, 3)):
            change_a_field(copy, rng)
        return copy.SerializeToString()
    data = copy.SerializeToString()
    at = rng.randrange(len(data) + 1)
    return data[:at] + rng.randbytes(rng.randrange(3)) + data[at + rng.choice([0, 1, 2, 9999]) :]


def packets_of(cores):
    """Yield a packet of each kind, as it leaves its source, with the neighbour that it is for."""
    for name, core in cores.items():
        label = cores[str((int(name) + 7) % len(cores))].active.table.label
        actions = [a for c in (0, None) for a in core.look_up(Packet(id=1), label.name, c, 0)]
        for kind in (wire.KIND_DATA, wire.KIND_ECHO, wire.KIND_HANDSHAKE, wire.KIND_RECEIPT):
            packet = Packet(header=Header(trace=Trace()), kind=kind, id=1, distance=3)
            actions += core.send(packet, label, 0)
        yield from ((a.peer, Packet.FromString(a.data)) for a in actions if type(a) is Transmit)


@pytest.mark.parametrize("scheme", UNDIRECTED + DIRECTED)
def test_no_packet_makes_a_router_raise_or_circles_for_ever(scheme):
    rng, seen = random.Random(scheme), Counter()
    cores = Cores(routerctl.build(two_ways_everywhere(scheme, seed=3), scheme=scheme, k=3))
    samples = list(packets_of(cores))
    cores.cut("3", "4")
    for _ in range(ROUNDS):
        at, packet = rng.choice(samples)
        copy = Packet.FromString(packet.SerializeToString())
        if rng.random() < 0.3:  # Answers are routed by the source's label.
            copy.source = spoiled(cores[at].active.table.label, rng)
        ends = cores.run(at, cores[at].receive(spoiled(copy, rng), cores.now_s))
        seen.update(end.reason if type(end) is Dropped else "arrived" for _, end in ends)
    expected = {"arrived", wire.REASON_MALFORMED, wire.REASON_BAD_LEG, wire.REASON_STALE_EPOCH}
    assert seen.keys() >= expected


@pytest.mark.parametrize("scheme", UNDIRECTED + DIRECTED)
def test_the_quick_way_through_a_router_is_the_forwarding_rule(scheme):
    rng, quick = random.Random(scheme), 0
    cores = Cores(routerctl.build(two_ways_everywhere(scheme, seed=3), scheme=scheme, k=3))
    samples, caches = list(packets_of(cores)), {at: FlowCache(core) for at, core in cores.items()}
    cores.cut("3", "4")
    for _ in range(ROUNDS // 2):
        at, packet = rng.choice(samples)
        header = spoiled(packet.header, rng) if rng.random() < 0.5 else None
        try:
            header = packet.header if header is None else Header.FromString(header)
        except DecodeError:
            continue
        data = Packet(header=header, source=packet.source, payload=b"x").SerializeToString()
        while True:  # To the end of its way.
            [(peer, [passed])] = caches[at].route([data]).items()
            if not peer:
                assert passed == data
                break
            [sent] = cores[at].receive(data, 0)
            assert (sent.peer, sent.data) == (peer, passed)
            at, data, quick = peer, passed, quick + 1
        caches[at].route([spoiled(packet, rng), rng.randbytes(rng.randrange(4))])
    assert quick > ROUNDS // 10


@pytest.mark.parametrize("scheme", UNDIRECTED + DIRECTED)
def test_a_config_is_refused_or_else_safe_to_route_by(scheme):
    plan = routerctl.build(two_ways_everywhere(scheme, seed=3), scheme=scheme, k=3)
    rng, cores, outcomes = random.Random(scheme), Cores(plan), Counter()
    samples = list(packets_of(cores))
    for _ in range(ROUNDS):
        at, packet = rng.choice(samples)
        core = Core(at)
        try:
            table = Table.parse(spoiled(cores[at].active.table.config, rng))
            core.stage(table)
        except ConfigError:
            outcomes["refused"] += 1
            continue
        core.activate(table.epoch)
        core.up = {peer for peer in table.peers if rng.random() < 0.7} - {None}
        label = plan.label(rng.randrange(len(cores)), epoch=epoch(1))
        actions = core.receive(packet.SerializeToString(), 0)
        actions += core.send(
            Packet(kind=rng.choice([0, wire.KIND_HANDSHAKE]), distance=2), label, 0
        )
        for copy in (*range(len(table.directory.trees)), None):
            actions += core.look_up(Packet(), label.name, copy, 0)
        outcomes.update(type(action) for action in actions)
    assert outcomes.keys() == {"refused", Transmit, Arrived, Dropped}


def test_a_link_config_is_refused_or_accepted():
    rng, refused = random.Random(0), 0
    for _ in range(4 * ROUNDS):
        try:
            check_link_config(parse_link_config(spoiled(link_config("a", "b"), rng)))
        except ConfigError:
            refused += 1
    assert 0 < refused < 4 * ROUNDS


@on_virtual_clock
async def test_no_frame_makes_a_link_raise_even_from_a_peer_that_has_the_key():
    rng, (a, b) = random.Random(0), await joined()
    frames = [Frame.FromString(frame) for frame in a.sent]
    contents = Contents(packets=[b"x"], fragment={"count": 2, "data": b"y"}, hears=True, hold_ms=9)
    session = a.links.neighbours["b"].link.keyring.current
    for _ in range(4 * ROUNDS):
        b.links.receive([spoiled(rng.choice(frames), rng)])
        b.links.receive(session.seal([spoiled(contents, rng) for _ in range(rng.randint(1, 3))]))
        b.links.receive([rng.randbytes(rng.randrange(60))])
    expected = {"malformed", "unknown_version", "unknown_link", "wrong_key", "forged", "replayed"}
    assert b.links.drops.keys() >= expected


def test_a_state_file_that_is_cut_or_changed_is_never_taken_for_another(tmp_path):
    state = State(settings={"name": "a"}, links=link_config("a", "b"), configs=[b"x"], active=7)
    StateDir(tmp_path).save(state)
    data = (tmp_path / "state").read_bytes()
    assert decode_state(data) == state
    flipped = (
        (int.from_bytes(data) ^ 1 << bit).to_bytes(len(data)) for bit in range(8 * len(data))
    )
    for damaged in (*(data[:end] for end in range(len(data))), *flipped):
        with pytest.raises(StateError):
            decode_state(damaged)


@pytest.mark.parametrize("scheme", UNDIRECTED + DIRECTED)
def test_a_remembered_flow_of_our_own_leaves_as_its_first_packet_would(scheme):
    plan = routerctl.build(two_ways_everywhere(scheme, seed=3), scheme=scheme, k=3)
    rng, cores = random.Random(scheme), Cores(plan)
    core, cache = cores["3"], FlowCache(cores["3"])
    labels = [each.active.table.label for each in cores.values()]

    def compare():
        for label in labels * 6:
            fields = {
                "service": rng.choice([7, IP_SERVICE]),
                "id": rng.randrange(2),
                "session": rng.random() < 0.5,
                "distance": rng.choice([0, 50]),
                "payload": bytes(rng.choice([1] * 20 + [MAX_PAYLOAD_BYTES + 1])),
            }
            [quick], [slow] = (by.send(Packet(**fields), label, 0) for by in (cache, core))
            assert type(quick) is type(slow)
            for field in ("peer", "data", "reason"):
                assert getattr(quick, field, None) == getattr(slow, field, None)

    compare()
    for label in labels if core.table.trees else []:
        core.active.remember(label, Offer(root=rng.choice([*core.table.trees]), number=1))
    compare()
    cores.cut("3", "4")
    cache.forget()
    compare()
    core.stage(table(plan, "3", 2))
    compare()
    core.activate(epoch(2))
    compare()
