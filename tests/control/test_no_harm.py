"""The controller never makes things worse, on simulated routers."""

import asyncio
from itertools import compress, permutations, starmap

import networkx as nx
import pytest

import routerctl
from routerctl.control.controller import Controller
from routerctl.control.drain import drain
from routerctl.control.install import install
from routerctl.control.survey import links_failed
from routerd.wire.v1.control_pb2 import SendRequest, Status
from tests.control.test_install import RING, events, holdings, running
from tests.router.test_links import on_virtual_clock


async def lost_pairs(network, dead=""):
    async def is_lost(a, b):
        request = SendRequest(name=b, echo=True)
        return (await network.hosts[a].process.engine.submit(request)).reason

    names = [name for name in network.names if name not in dead]
    pairs = list(permutations(names, 2))
    return list(compress(pairs, await asyncio.gather(*starmap(is_lost, pairs))))


def cut(network, *links):
    network.medium.cuts |= {arc for a, b in links for arc in [(a, b), (b, a)]}


async def controlled(graph=RING):
    network, _ = await running(graph)
    controller = Controller(network)
    network.running = asyncio.create_task(controller.run())
    await asyncio.sleep(1)
    return network, controller


@on_virtual_clock
async def test_routers_whose_control_ports_are_blocked_stay_in_the_plan():
    network, controller = await controlled()
    network.out_of_reach |= {"b", "e"}
    await asyncio.sleep(30)
    assert len(events(network, "node_down")) == 2
    assert events(network, "link_down") == events(network, "recomputed") == []
    assert await lost_pairs(network) == []

    cut(network, "cd")  # A new epoch would lose b and e, and the bypass loses nobody.
    await asyncio.sleep(30)
    assert (len(events(network, "held")), events(network, "recomputed")) == (1, [])
    assert "router 'b' forwards, but its control API does not answer" in controller.trouble
    assert await lost_pairs(network) == []

    network.out_of_reach.clear()
    await asyncio.sleep(3)
    assert (network.intent().left_out, controller.trouble) == ({("c", "d")}, None)
    assert await lost_pairs(network) == []


@on_virtual_clock
async def test_a_link_between_silent_routers_is_up_while_either_is_heard():
    network, controller = await controlled()
    network.out_of_reach |= {"b", "c"}
    cut(network, "ab")
    await asyncio.sleep(30)
    assert controller.links_up()["b", "c"]

    cut(network, "cd")
    await asyncio.sleep(5)
    down = {link for link, is_up in controller.links_up().items() if not is_up}
    assert down == {("a", "b"), ("b", "c"), ("c", "d")}


@on_virtual_clock
async def test_an_install_does_not_strand_a_router_until_that_is_drained():
    network, plan = await running()
    network.out_of_reach.add("b")
    other = routerctl.build(RING, k=3)
    assert (await install(network, other, dry_run=True)).stranded == ["b"]
    with pytest.raises(routerctl.NetworkError, match=r"nothing was installed: .*'b'.* drained"):
        await install(network, other)
    assert await holdings(network) == {(1, plan.digest)}
    await drain(network, {"b"})
    assert (await install(network, other)).unreachable == ["b"]
    assert await lost_pairs(network, dead="b") == []


@on_virtual_clock
async def test_a_router_with_a_full_disk_heals_from_memory_and_stores_later():
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(4, 4))
    network, controller = await controlled(nx.relabel_nodes(grid, lambda n: chr(ord("a") + n)))
    network.hosts["k"].is_disk_full = True
    network.hosts["f"].crash()
    await asyncio.sleep(3)
    assert (len(network.intent().left_out), controller.unsaved) == (4, {"k"})
    assert await lost_pairs(network, dead="f") == []

    network.hosts["k"].is_disk_full = False
    await asyncio.sleep(6)
    assert (controller.unsaved, len(events(network, "saved"))) == (set(), 1)
    network.running.cancel()
    network.hosts["k"].crash()
    await network.hosts["k"].boot(lambda engine: None)
    assert network.hosts["k"].process.engine.status().active == network.intent().epoch


@on_virtual_clock
async def test_a_router_restarts_while_its_disk_is_full():
    network, _ = await running()
    host = network.hosts["c"]
    host.is_disk_full = True
    host.crash()
    await host.boot(lambda engine: None)
    await asyncio.sleep(2)
    assert "cannot write" in host.process.engine.status().unsaved
    assert await lost_pairs(network) == []


@pytest.mark.parametrize("when", ["stage arrives", "activate arrives", "retire arrives"])
@on_virtual_clock
async def test_a_router_that_hangs_during_an_install_holds_up_nobody(when):
    network, _ = await controlled()
    hung = asyncio.Event()

    def hang(name, step):
        if step == when and name != "c":
            network.out_of_reach.add("c")
            cut(network, "bc", "cd")
            hung.set()

    network.on_step = hang
    second = routerctl.build(RING, k=3)
    installing = asyncio.create_task(install(network, second))
    await hung.wait()
    await asyncio.sleep(4.5)  # Less than a call's own timeout.
    assert installing.done()
    assert network.intent().wanted == second.digest
    assert network.intent().left_out == {("b", "c"), ("c", "d")}
    assert await lost_pairs(network, dead="c") == []


@on_virtual_clock
async def test_a_long_drain_yields_to_a_failure_but_not_to_one_outside_the_plan():
    network, _ = await controlled(nx.complete_graph("abcd"))
    await install(network, routerctl.build(nx.cycle_graph("abcd")))
    network.drain_s = 30
    cut(network, "ac", "ab")
    await asyncio.sleep(3)
    cut(network, "cd")
    await asyncio.sleep(4)
    assert network.intent().left_out == {("a", "b"), ("c", "d")}
    await asyncio.sleep(45)
    assert [len(each) for each in await holdings(network)] == [2]  # An epoch, and one plan.


@on_virtual_clock
async def test_a_silent_router_that_link_paths_reach_holds_up_nobody():
    network, controller = await controlled(nx.wheel_graph("habcde"))
    network.out_of_reach.add("b")
    network.hosts["d"].crash()
    await asyncio.sleep(30)
    assert all({"b", "d"} & set(link) for link in network.intent().left_out)
    assert (len(network.intent().left_out), controller.trouble) == (6, None)
    assert await lost_pairs(network, dead="d") == []


@on_virtual_clock
async def test_a_router_that_returns_while_the_controller_is_away_is_found():
    network, _ = await controlled()
    network.hosts["c"].crash()
    await asyncio.sleep(5)
    network.running.cancel()
    await network.hosts["c"].boot(lambda engine: None)
    await asyncio.sleep(2)
    assert network.intent().left_out == {("b", "c"), ("c", "d")}
    assert await lost_pairs(network) == []


def test_routers_that_only_silent_ones_could_tell_of_are_not_taken_for_dead():
    links = [("a", "b"), ("b", "c"), ("c", "d"), ("d", "e")]
    for is_up, failed in ((True, set()), (False, set(links))):
        statuses = {"a": Status(links=[{"peer": "b", "up": is_up}])}
        assert links_failed(links, statuses) == failed
