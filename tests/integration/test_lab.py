"""`routerctl.Lab` in someone else's program."""

import asyncio
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import pytest

import routerctl
import routerd
from tests.integration.support import processes_in, wait_for
from tests.router.support import CALM_HELLO_MS, receive, until
from tests.support import routerctl as command


def test_a_lab_speaks_in_the_graphs_own_objects_on_a_loop_that_is_not_the_main_threads():
    graph = nx.path_graph([(0, 0), (0, 1), (1, 1)])
    graph.add_node("island")
    a, b = (0, 0), (1, 1)

    async def notebook():
        async with routerctl.Lab(graph, hello_ms=CALM_HELLO_MS) as lab:
            requests, replies = await lab.router(b).listen(7), await lab.router(a).listen(7)
            await lab.router(a).send(b, b"hello", service=7)
            message = await receive(requests)
            assert (message.source, message.payload) == (a, b"hello")
            await message.reply(b"and you")
            assert (await receive(replies)).source == b
            assert (await lab.traceroute(a, b)).route.path == [a, (0, 1), b]
            assert (await lab.traceroute(a, "island")).route.reason == "other_component"
            for unknown in ("island", "nobody"):
                with pytest.raises(routerd.UnknownNameError):
                    await lab.router(a).send(unknown, b"")
            with pytest.raises(routerd.ServiceInUseError):
                await lab.router(a).listen(7)
            requests.close()
            requests = await lab.router(b).listen(7)

            # An application takes a node's place, and follows the next install.
            await lab.kill_node(b)
            with pytest.raises(routerd.ClosedError):
                await receive(requests)
            async with routerd.Router.from_dir(lab.state_dir(b)) as embedded:
                inbox = await embedded.listen(7)
                await lab.install(routerctl.build(graph, scheme="shortest"))

                async def is_planned_in():
                    return (await lab.traceroute(a, b)).route.delivered

                await until(is_planned_in)
                await lab.router(a).send(b, b"again", service=7)
                assert (await receive(inbox)).payload == b"again"
            return lab.net

    with ThreadPoolExecutor(1) as thread:
        net = thread.submit(asyncio.run, notebook()).result()
    assert not net.exists()
    assert not processes_in(net)


def test_a_lab_dies_with_its_program(tmp_path):
    program = (
        "import asyncio, os, sys, networkx, routerctl\n"
        "async def main():\n"
        "    async with routerctl.Lab(networkx.empty_graph(1), net=sys.argv[1]) as lab:\n"
        "        print((await lab.pingall()).pairs, await lab.router(0).ping(0) > 0, flush=True)\n"
        "        os.kill(os.getpid(), 9)\n"
        "asyncio.run(main())\n"
    )
    net = tmp_path / "net"
    done = subprocess.run([sys.executable, "-c", program, net], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (-9, "0 True\n"), done.stderr
    wait_for(lambda: not processes_in(net))
    assert "Nothing is running" in command("down", "--net", net).stdout


async def test_one_nodes_name_may_be_anothers_own_object():
    graph = nx.path_graph("012")
    nx.set_node_attributes(graph, {"0": "1", "1": "2", "2": "3"}, "label")
    async with routerctl.Lab(graph, backend="packed", hello_ms=0) as lab:
        trip = await lab.traceroute("0", "2")
        assert (await lab.status())["drained"] == []
    assert (trip.route.path, trip.shortest) == (["0", "1", "2"], 2)
    assert trip.route.as_json()["path"] == ["1", "2", "3"]
    assert "landmark, level 1" in trip.route._repr_svg_()  # A real packet is drawn on its plan.
