"""Bypasses, look-ups and epochs, on bare cores."""

import random
from collections import Counter, deque
from itertools import pairwise, permutations

import networkx as nx
import pytest

import routerctl
from routerd import ConfigError
from routerd.core import limits
from routerd.core.errors import reason_name
from routerd.core.router import Arrived, Core, Dropped, Transmit
from routerd.core.table import Table
from routerd.wire.v1 import packet_pb2 as wire
from routerd.wire.v1.label_pb2 import Label
from routerd.wire.v1.packet_pb2 import Header, Packet, Trace
from tests.router.support import epoch

UNDIRECTED = ["roundtrip", "one-way", "known-distance", "tz", "shortest"]
DIRECTED = ["directed", "directed-paths"]


def table(plan, name, counter=1, **options):
    config = plan.config(plan.topology.index(name), epoch=epoch(counter), **options)
    return Table.parse(config.SerializeToString())


class Cores(dict):
    def __init__(self, plan, **options):
        for name in plan.topology.names:
            self[name] = core = Core(name)
            core.stage(table(plan, name, **options))
            core.activate(epoch(1))
            core.up = set(core.active.table.config.ports.peer)
        self.now_s = 0

    def cut(self, a, b):
        self[a].up.discard(b)
        self[b].up.discard(a)

    def run(self, at, actions):
        """Return each arrival and drop that follows, with where it happened."""
        waiting, ends = deque((at, action) for action in actions), []
        self.now_s += 1
        while waiting:
            at, action = waiting.popleft()
            if isinstance(action, Transmit):
                assert action.peer in self[at].up
                waiting += (
                    (action.peer, a) for a in self[action.peer].receive(action.data, self.now_s)
                )
            else:
                ends.append((at, action))
        return ends

    def send(self, a, b):
        label = self[b].active.table.label
        return self.run(a, self[a].send(Packet(header=Header(trace=Trace())), label, self.now_s))

    def look_up(self, at, name, copy):
        actions = self[at].look_up(Packet(id=self.now_s + 1), name, copy, self.now_s)
        return [action for _, action in self.run(at, actions) if isinstance(action, Arrived)]


def two_ways_everywhere(scheme, seed):
    """A weighted graph that no single cut divides."""
    rng = random.Random(seed)
    graph = nx.cycle_graph(14)
    graph.add_edges_from(rng.sample(range(14), 2) for _ in range(6))
    if scheme in DIRECTED:
        graph = graph.to_directed()
        graph.add_edges_from(rng.sample(range(14), 2) for _ in range(6))
    for _, _, data in graph.edges(data=True):
        data["weight"] = rng.choice([1, 1, 2, 7])
    return nx.relabel_nodes(graph, str)


@pytest.mark.parametrize("exact_paper", [False, True])
@pytest.mark.parametrize("scheme", UNDIRECTED + DIRECTED)
def test_every_pair_delivers_around_any_one_cut_and_is_marked_only_if_it_met_it(
    scheme, exact_paper
):
    graph = two_ways_everywhere(scheme, seed=1)
    plan = routerctl.build(graph, scheme=scheme, k=3, exact_paper=exact_paper)
    names = plan.topology.names

    def paths(cores):
        for a, b in permutations(graph, 2):
            [(at, arrived)] = cores.send(a, b)
            assert (at, type(arrived)) == (b, Arrived)
            yield (
                [*(names[node] for node in arrived.packet.header.trace.nodes), b],
                arrived.packet.header.bypassed,
            )

    plain = [path for path, _ in paths(Cores(plan))]
    for link in nx.Graph(graph).edges:
        cores = Cores(plan)
        cores.cut(*link)
        for before, (path, bypassed) in zip(plain, paths(cores), strict=True):
            assert nx.is_path(graph, path)
            assert bypassed == any(set(hop) == set(link) for hop in pairwise(before))
            assert bypassed or path == before


def test_a_dead_link_inside_a_bypass_drops_the_packet_and_tells_the_source():
    cores = Cores(routerctl.build("ring:5"))
    cores.cut("0", "1")
    cores.cut("3", "2")
    (where, dropped), (told, notice) = cores.send("0", "1")
    assert (where, dropped.reason) == ("3", wire.REASON_LINK_DOWN)
    assert (told, notice.source.name, notice.packet.kind) == ("0", "3", wire.KIND_NOTICE)
    assert notice.packet.report.bypassed
    assert list(notice.packet.report.trace.steps) == [wire.STEP_BYPASS] * 2


def test_a_packet_that_has_left_its_legs_for_a_shortcut_finishes_it_after_a_bypass():
    graph = nx.Graph(["01", "12", "23", "34", "42"])
    cores = Cores(routerctl.build(graph, k=2, landmarks={"0": 1}))
    # Legs that are of no use where the shortcut leads, as those of a small cluster can be.
    source, legs = cores["4"].active.table.label_bytes, [{"tree": {"root": 99}}]
    packet = Packet(
        header=Header(epoch=epoch(1), destination=0, hops_left=5, legs=legs), source=source
    )
    cores.cut("3", "2")
    [(at, end)] = cores.run("3", cores["3"].receive(packet.SerializeToString(), 0))
    assert (at, type(end), end.packet.header.bypassed) == ("0", Arrived, True)


def test_a_bridge_has_no_bypass(line):
    cores = Cores(line)
    cores.cut("b", "c")
    (where, dropped), _ = cores.send("a", "c")
    assert (where, dropped.reason) == ("b", wire.REASON_LINK_DOWN)


@pytest.mark.parametrize("scheme", UNDIRECTED + DIRECTED)
def test_either_holder_and_a_search_give_every_label(scheme):
    cores = Cores(routerctl.build(two_ways_everywhere(scheme, seed=2), scheme=scheme))
    for asker, name in permutations(cores, 2):
        for copy in (0, 1, None):
            [reply] = cores.look_up(asker, name, copy)
            assert Label.FromString(reply.packet.payload) == cores[name].active.table.label


def test_a_name_of_another_component_is_a_miss():
    cores = Cores(routerctl.build(nx.Graph([("a", "b"), ("x", "y")])))
    for name in ("x", "nobody"):
        for copy in (0, 1):
            [reply] = cores.look_up("a", name, copy)
            assert (reply.packet.kind, reply.packet.payload) == (wire.KIND_LOOKUP_REPLY, b"")


def test_a_search_is_passed_on_once_by_each_router_and_at_a_limited_rate():
    cores = Cores(routerctl.build("grid:3x3"))
    asker = next(iter(cores.values()))
    ends = cores.run(asker.name, asker.look_up(Packet(id=1), "nobody", None, 0))
    # A copy crosses each of the 8 links that bring it first, and each other one both ways.
    assert Counter(reason_name(action.reason) for _, action in ends) == {"repeated_search": 8}
    sent = [asker.look_up(Packet(id=n), "nobody", None, 100.0)[0] for n in range(2, 1000)]
    for is_strained, limit in [
        (False, limits.SEARCHES_PER_S),
        (True, limits.STRAINED_SEARCHES_PER_S),
    ]:
        neighbour = cores[sent[0].peer]
        neighbour.searches.is_strained = lambda answer=is_strained: answer
        passed = sum(type(neighbour.receive(each.data, 100.0)[0]) is Transmit for each in sent)
        assert passed == pytest.approx(limit, abs=1)


def test_only_a_look_up_may_use_a_key_leg(line):
    core = Cores(line)["b"]
    held = core.active.table
    leg = {"key": {"root": held.directory.trees[0].root, "number": held.directory.trees[0].first}}
    header = Header(epoch=epoch(1), destination=99, hops_left=1, legs=[leg])
    packet = Packet(header=header, source=held.label_bytes)
    assert core.receive(packet.SerializeToString(), 0)[0].reason == wire.REASON_BAD_LEG


def test_notices_are_limited_and_never_answer_a_notice(line):
    cores = Cores(line)
    cores.cut("b", "c")
    [sent] = cores["a"].send(Packet(), cores["c"].active.table.label, 0)
    answers = [len(cores["b"].receive(sent.data, 0)) - 1 for _ in range(1000)]
    assert sum(answers) == pytest.approx(limits.NOTICES_PER_S, abs=1)
    assert cores["b"].drops["link_down"] == 1000
    [sent] = cores["a"].send(Packet(kind=wire.KIND_NOTICE), cores["c"].active.table.label, 0)
    assert [type(action) for action in cores["b"].receive(sent.data, 10)] == [Dropped]


def test_a_router_holds_the_active_epoch_and_one_other(line):
    core = Cores(line)["a"]
    core.stage(table(line, "a", 2))
    core.stage(table(line, "a", 2))
    core.stage(table(line, "a", 4))
    assert list(core.epochs) == [epoch(1), epoch(4)]
    for refused, why in [
        (lambda: core.stage(table(line, "a", 3)), "epoch 3 is not after epoch 4"),
        (lambda: core.stage(table(line, "b", 5)), "is for 'b'"),
        (lambda: core.activate(epoch(2)), "not staged"),
        (lambda: core.retire(epoch(1)), "is active"),
    ]:
        with pytest.raises(ConfigError, match=why):
            refused()
    core.activate(epoch(4))
    with pytest.raises(ConfigError, match="older"):
        core.activate(epoch(1))
    assert (
        core.send(Packet(), line.label(2, epoch=epoch(1)), 0)[0].reason == wire.REASON_STALE_EPOCH
    )


@pytest.mark.parametrize(
    ("spoil", "why"),
    [
        (lambda c: c.ports.bypass_ports.append(0), "ports"),
        (lambda c: c.ports.bypass_ports.__setitem__(0, 0), "cannot start by port 0"),
        (lambda c: c.ports.bypass_length.__setitem__(0, 33), "longer than 32"),
        (lambda c: c.directory.ClearField("node_count"), "node count"),
        (lambda c: c.directory.trees[0].child_port.append(0), "do not divide"),
        (lambda c: c.directory.records.add(name="x", epoch=5), "another epoch"),
        (lambda c: c.features.append("teleport"), "lacks the features"),
        (lambda c: setattr(c, "format_version", 2), "format version 2"),
    ],
)
def test_a_bad_config_is_refused_with_its_reason(spoil, why):
    config = routerctl.build("ring:5").config(0)
    spoil(config)
    with pytest.raises(ConfigError, match=why):
        Table.parse(config.SerializeToString())


def test_a_path_or_a_repair_counts_only_in_a_marked_header():
    cores = Cores(routerctl.build(nx.cycle_graph(5)))
    [sent] = cores["0"].send(Packet(), cores["2"].active.table.label, 0)

    def ends(**fields):
        packet = Packet.FromString(sent.data)
        packet.header.MergeFrom(Header(**fields))
        return cores.run("1", cores["1"].receive(packet.SerializeToString(), 0))

    [(at, end)] = ends(path=["4", "3", "2"])
    assert (at, end.reason) == ("2", wire.REASON_MALFORMED)
    cores.cut("1", "2")
    [(at, end)] = ends(repairs=[{"dead": 99}])
    assert (at, type(end)) == ("2", Arrived)
    assert 99 not in [repair.dead for repair in end.packet.header.repairs]
