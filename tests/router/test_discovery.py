"""Link paths and searches: whole routers with no controller, on a virtual clock."""

import asyncio
from itertools import permutations
from random import Random

import networkx as nx
import pytest

import routerctl
from routerctl.lab.simulator.hosts import Host, Medium
from routerd.core import limits
from routerd.queues import Pressure
from routerd.round_trip import RoundTrip
from routerd.runtime import names
from routerd.runtime.names import PATH_IDLE_S
from routerd.runtime.queries import Queries
from routerd.wire.v1.control_pb2 import SendRequest
from routerd.wire.v1.link_config_pb2 import LinkConfig
from routerd.wire.v1.packet_pb2 import Packet
from tests.router.support import epoch
from tests.router.test_links import on_virtual_clock

HELLO_S = 1


class Network:
    def __init__(self, graph, delay_s=0.002):
        self.graph = nx.relabel_nodes(graph, str)
        self.medium = Medium(Random(0), longest_delay_s=delay_s)
        self.hosts = {name: Host(name, self.medium, lambda *_: None) for name in self.graph}

    def __getitem__(self, name):
        return self.hosts[str(name)].process.engine

    async def start(self, installed=True):
        for name, host in self.hosts.items():
            await host.boot(lambda engine: None)
            config = LinkConfig(format_version=1, name=name, udp_listen="127.0.0.1:1")
            config.hello_interval_ms = int(1000 * HELLO_S)
            for peer in self.graph.to_undirected()[name]:
                config.links.add(peer=peer, endpoint="127.0.0.1:1", keys=[bytes(32)], mtu=1200)
            await self[name].set_links(config.SerializeToString())
        if installed:
            await self.install(self.graph, 1)
        await asyncio.sleep(4 * HELLO_S)
        return self

    async def install(self, graph, counter, to=None, change=lambda config: None):
        plan = routerctl.build(graph)
        for name in to or graph:
            config = plan.config(plan.topology.index(name), epoch=epoch(counter))
            change(config)
            await self[name].stage(config.SerializeToString())
            await self[name].activate(epoch(counter))
            await self[name].retire(epoch(counter - 1))

    async def kill(self, *dead):
        for name in map(str, dead):
            self.hosts[name].crash()
        await asyncio.sleep(4 * HELLO_S)

    async def ping(self, a, b):
        return await self[a].submit(SendRequest(name=str(b), echo=True, trace=True))

    def searches(self):
        return sum(self[name].core.searches.started for name, h in self.hosts.items() if h.process)


async def hog(turn_s):
    """Make each turn of the loop take so long."""
    while True:
        asyncio.get_running_loop().now_s += turn_s
        await asyncio.sleep(0)


def connected_pairs(graph, dead):
    left = graph.to_directed().subgraph(set(graph) - set(map(str, dead)))
    parts = nx.strongly_connected_components(left)
    return sorted(pair for part in parts for pair in permutations(part, 2))


@pytest.mark.parametrize("is_directed", [False, True])
@on_virtual_clock
async def test_with_several_dead_each_connected_pair_answers_its_first_ping(is_directed):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(4, 5))
    if is_directed:
        graph = graph.to_directed()
        graph.remove_edges_from([(0, 1), (2, 3), (15, 10), (17, 16), (9, 14)])
    net, dead = await Network(graph).start(), [6, 7, 12]
    await net.kill(*dead)
    by_path = 0
    for a, b in connected_pairs(net.graph, dead):
        result = await net.ping(a, b)
        assert result.reason == "", (a, b)
        if result.trace.names:
            by_path += 1
            assert result.bypassed
            assert nx.is_path(net.graph, [*result.trace.names, b])
    assert by_path > 20
    assert net.searches() < (by_path if is_directed else by_path / 2)  # One search serves many.


@on_virtual_clock
async def test_packets_that_ask_for_no_answer_find_a_path_and_leave_it_when_the_tables_work():
    net = await Network(nx.cycle_graph(8)).start()
    await net.install(net.graph, 2)
    inbox, request = net[3].plane.listen(7), SendRequest(name="3", service=7)

    async def delivered_share(seconds):
        inbox.pop_all()
        for _ in range(10 * seconds):
            await net[0].submit(request)
            await asyncio.sleep(0.1)
        return len(inbox) / (10 * seconds)

    assert (await delivered_share(2), net.searches()) == (1, 0)
    await net.install(net.graph, 3, to=["2"])  # It now drops the others' packets without a word.
    await delivered_share(4)
    assert await delivered_share(20) == 1
    assert [list(path.names) for path in net[0].status().paths] in (
        [["0", "1", "2", "3"]],
        [["0", "7", "6", "5", "4", "3"]],
    )
    searches = net.searches()
    await net.install(net.graph, 4)
    assert await delivered_share(2) == 1
    assert (list(net[0].status().paths), net.searches()) == ([], searches)


@on_virtual_clock
async def test_a_path_is_given_up_once_the_failures_are_mended():
    net = await Network(nx.convert_node_labels_to_integers(nx.grid_2d_graph(4, 5))).start()
    await net.kill(6, 7, 12)
    pairs = connected_pairs(net.graph, [6, 7, 12])
    a, b = await anext(pair for pair in reversed(pairs) if (await net.ping(*pair)).trace.names)
    for name in ("6", "7", "12"):
        await net.hosts[name].boot(lambda engine: None)
    for _ in range(int(2 * names.RECHECK_S) + 2):
        await asyncio.sleep(1)
        result = await net.ping(a, b)
        assert result.reason == ""
    assert not result.bypassed


@pytest.mark.parametrize("has_table", [True, False])
@on_virtual_clock
async def test_a_router_that_returns_with_an_old_epoch_or_none_is_reached_and_passes_on(has_table):
    def leave_out_2(config):
        config.is_partial = True
        config.standby.extend(["2"] * (config.label.name in "13"))

    net = await Network(nx.path_graph(5)).start(installed=has_table)
    without = nx.restricted_view(net.graph, [], [("1", "2"), ("2", "3")])
    await net.install(nx.Graph(without), 2, to="0134", change=leave_out_2)
    for a, b in permutations(range(5), 2):
        assert (await net.ping(a, b)).reason == "", (a, b)
    assert (await net.ping(0, "nobody")).reason == "unknown_name"
    # Once the paths are given up, the labels that they have taught lead nowhere.
    await asyncio.sleep(2 * PATH_IDLE_S)
    assert (net[0].resolver.paths(), (await net.ping(0, 4)).reason) == ([], "")


@on_virtual_clock
async def test_data_avoids_a_router_that_is_left_out_on_purpose():
    net = await Network(nx.path_graph(5)).start()
    drained = nx.Graph(nx.restricted_view(net.graph, [], [("1", "2"), ("2", "3")]))
    await net.install(drained, 2, change=lambda config: setattr(config, "is_partial", True))
    assert [(await net.ping(0, b)).reason for b in (1, 2, 4)] == ["", *["unknown_name"] * 2]
    assert net[2].core.drops == {}


@on_virtual_clock
async def test_a_dead_node_costs_few_searches_however_often_it_is_called():
    net = await Network(nx.cycle_graph(6)).start()
    assert (await net.ping(0, 3)).reason == ""
    await net.kill(3)
    for _ in range(300):
        assert (await net.ping(0, 3)).reason == "link_down"
        await asyncio.sleep(0.2)
    assert 5 <= net.searches() <= 15


@on_virtual_clock
async def test_a_router_s_searches_keep_to_its_budget():
    def grow(config):
        config.is_partial, config.network_size = True, 1000

    net = await Network(nx.cycle_graph(4)).start()
    await net.install(net.graph, 2, change=grow)
    await asyncio.gather(*(net.ping(0, f"nobody {number}") for number in range(100)))
    await asyncio.sleep(5)
    assert net.searches() <= limits.SEARCH_BURST + 10 * limits.SEARCHES_PER_S / 1000


@on_virtual_clock
async def test_a_wrong_name_and_slow_answers_start_no_search():
    net = await Network(nx.path_graph(8), delay_s=0.25).start()
    await asyncio.sleep(5)
    for a, b in permutations(range(0, 8, 2), 2):
        assert (await net.ping(a, b)).reason == ""
    assert ((await net.ping(0, "nobody")).reason, net.searches()) == ("unknown_name", 0)


@on_virtual_clock
async def test_a_router_whose_one_live_link_is_busy_still_searches():
    net = await Network(nx.cycle_graph(6)).start()
    await net.install(net.graph, 2, to=["0"])
    await net.kill(1)
    net[0].links.neighbours["5"].transport.pressure = Pressure.HIGH
    assert await net[0].resolver.resolve("3") == ("0", "5", "4", "3")
    assert "repeated_search" not in net[0].core.drops


@on_virtual_clock
async def test_a_neighbour_that_has_hung_for_a_while_delays_no_later_search():
    net = await Network(nx.cycle_graph(6)).start()
    hung = net.hosts["1"].process.program
    hung.stop()
    pings = asyncio.gather(*(net.ping(0, 1) for _ in range(5)))
    await asyncio.sleep(4.5)
    hung.resume()
    await pings
    await asyncio.sleep(1.1)
    assert net[0].links.neighbours["1"].link.quality.round_trip.smoothed_s < 0.1
    assert net[0].plane.round_trip.timeout_s < 3


@on_virtual_clock
async def test_the_round_trip_follows_a_wire_that_has_become_slow():
    net = await Network(nx.path_graph(2)).start()
    net.medium.least_delay_s = 1
    await asyncio.sleep(60)
    assert net[0].links.neighbours["1"].link.quality.round_trip.smoothed_s == pytest.approx(2, 0.05)


@on_virtual_clock
async def test_silence_starts_no_search_while_the_loop_is_slow_and_one_soon_after():
    net = await Network(nx.cycle_graph(20)).start()
    await net.install(net.graph, 2, to=["0"])  # The others drop its packets without a word.
    hogging = asyncio.create_task(hog(0.2))
    resolving = asyncio.create_task(net[0].resolver.resolve("10"))
    await asyncio.sleep(5)
    assert net.searches() == 0
    hogging.cancel()
    await asyncio.wait_for(resolving, 3)
    assert net.searches() == 1


def test_the_first_round_trips_of_a_link_may_span_a_hang():
    measured = RoundTrip()
    for waited_s in (9.5, 8.5, 7.5):  # Hellos that lay unread.
        measured.add(waited_s, now_s=10)
    measured.add(0.01, now_s=11)
    assert measured.timeout_s < 0.1


@on_virtual_clock
async def test_a_sender_that_still_looks_takes_the_path_by_which_a_packet_comes():
    net = await Network(nx.cycle_graph(6)).start()
    await net.install(net.graph, 2, to=["0"], change=lambda c: setattr(c, "network_size", 4000))
    net[0].plane.listen(7)
    assert (await net.ping(3, 0)).reason == ""
    looking = asyncio.create_task(net[0].resolver.resolve("3"))  # It would wait 20 s to search.
    assert not (await net[3].submit(SendRequest(name="0", service=7, confirm=True))).reason
    assert (await asyncio.wait_for(looking, 0.1))[-1] == "3"


@on_virtual_clock
async def test_a_new_epoch_is_asked_at_once_whatever_the_last_one_left_open():
    net = await Network(nx.cycle_graph(6)).start()
    await net.install(net.graph, 2, to=["0"], change=lambda c: setattr(c, "network_size", 4000))
    looking = asyncio.create_task(net[0].resolver.resolve("3"))
    await asyncio.sleep(7)
    await net.install(net.graph, 3, to="123450")
    assert (await asyncio.wait_for(looking, 0.1)).epoch == epoch(3)


@on_virtual_clock
async def test_a_failure_in_the_epoch_before_starts_no_search():
    net = await Network(nx.cycle_graph(6)).start()
    old = await (resolver := net[0].resolver).resolve("3")
    await net.install(net.graph, 2)
    assert await resolver.repair(resolver.destination("3"), old)
    assert ((await net.ping(0, 3)).bypassed, net.searches()) == (False, 0)


@on_virtual_clock
async def test_a_search_that_load_has_slowed_is_waited_for():
    net = await Network(nx.cycle_graph(20)).start()
    label = await (resolver := net[0].resolver).resolve("10")
    hogging = asyncio.create_task(hog(0.1))
    assert await resolver.repair(to := resolver.destination("10"), label)
    assert (len(to.path), net.searches()) == (11, 1)
    hogging.cancel()


@pytest.mark.parametrize("turn_s", [0.0001, 0.05])
@on_virtual_clock
async def test_only_a_late_router_lets_the_searches_of_others_go_first(turn_s):
    async def keep_searching():
        while True:
            Queries(net[1].plane, net[1].resolver.destination("nobody")).search()
            await asyncio.sleep(0.1)

    net = await Network(nx.cycle_graph(6)).start()
    label = await (resolver := net[0].resolver).resolve("3")
    hogging, searching = map(asyncio.create_task, (hog(turn_s), keep_searching()))
    await asyncio.sleep(0.5)
    found = resolver.repair(resolver.destination("3"), label)
    await asyncio.wait([found], timeout=5)
    assert net[0].core.searches.started == (turn_s < 0.01)
    searching.cancel()
    assert await asyncio.wait_for(found, 5)
    hogging.cancel()


@on_virtual_clock
async def test_a_load_that_is_over_delays_no_search_for_long():
    net = await Network(nx.cycle_graph(6)).start()
    await net.install(net.graph, 2, to=["0"])  # The others drop its packets without a word.
    timing = net[0].plane.round_trip
    for sample_s in (0.01, *[6] * 25):
        timing.add(sample_s, asyncio.get_running_loop().time())
        await asyncio.sleep(1)
    assert timing.timeout_s > 8
    assert (await asyncio.wait_for(net[0].resolver.resolve("3"), 15))[-1] == "3"


@pytest.mark.parametrize("late_s", [0, 1])
@on_virtual_clock
async def test_a_long_round_trip_is_remembered_unless_it_was_only_measured_under_load(late_s):
    net = await Network(nx.cycle_graph(4)).start()
    timing, net[0].links.late_s = net[0].plane.round_trip, late_s
    timing.add(0.6, asyncio.get_running_loop().time())
    await asyncio.sleep(30)
    assert timing.timeout_s == pytest.approx(0.3 if late_s else 0.9)


@on_virtual_clock
async def test_in_a_huge_network_a_lost_look_up_is_repeated_after_a_second():
    net = await Network(nx.cycle_graph(8)).start(installed=False)
    await net.install(net.graph, 1, change=lambda config: setattr(config, "network_size", 80_000))
    net.medium.loss, loop = 1, asyncio.get_running_loop()
    loop.call_later(0.1, setattr, net.medium, "loss", 0)
    started_s = loop.time()
    await asyncio.gather(*(net[0].resolver.resolve(name) for name in "1234567"))
    assert 1 <= loop.time() - started_s < 1.1
    assert net.searches() == 0


@on_virtual_clock
async def test_an_overheard_path_does_not_race_tables_that_work():
    net = await Network(nx.cycle_graph(12)).start()
    for name, path in [("1", ("0", "1")), ("11", ("0", "11"))]:
        net[0].resolver.destination(name).search_s = 0  # It was searched for, long ago.
        net[0].core.searches.overhear(path)
        assert not (await net.ping(0, name)).bypassed


@on_virtual_clock
async def test_a_doubted_route_is_tried_by_the_way_that_the_data_takes():
    net, sent = await Network(nx.path_graph(3)).start(), []
    await net[0].submit(SendRequest(name="2", distance=5, handshake=True))
    net[0].links.taps.append(lambda peer, data, leaves: sent.append(Packet.FromString(data)))
    to = net[0].resolver.destination("2")
    assert await net[0].resolver.find(to, to.label)
    assert {(packet.distance, packet.session) for packet in sent if packet.id} == {(5, True)}
