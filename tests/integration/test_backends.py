"""One story, on every back end."""

import asyncio
import json
import subprocess
import sys
from pathlib import Path

import networkx as nx
import psutil
import pytest

import routerctl
from routerctl.lab import processes
from tests.integration.support import processes_in, require_backend, settled
from tests.router.support import CALM_HELLO_MS, receive, until
from tests.support import ROOT
from tests.support import routerctl as command

HELLO_MS = 700
# None of these could name an interface or a Mininet host.
A, B, C, D, E = "a name of more than 15 characters", "$(b); c", "Zürich", "../d", "lo"
# The timers that delay a frame count whole milliseconds.
SLACK_S = 0.003
REACH = """
import errno, os, socket, sys
print(os.environ["ROUTERD_NAME"], *sorted(name for _, name in socket.if_nameindex()), sep=",")
for address in sys.argv[1:]:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        print(errno.errorcode.get(probe.connect_ex((address, 9)), "reachable"))
"""


def ring():
    graph = nx.cycle_graph([A, B, C, D, E])
    nx.set_edge_attributes(graph, 0, "lag")
    graph.edges[A, B]["lag"] = 30
    return graph


@pytest.mark.parametrize(
    ("backend", "transport"),
    [
        ("process", "udp"),
        ("packed", "udp"),
        ("packed", "tcp"),
        ("netns", "tcp"),
        ("mininet", "udp"),
    ],
)
async def test_a_lab_delivers_slows_heals_and_leaves_nothing(backend, transport, tmp_path):
    require_backend(backend)
    options = {"backend": backend, "transport": transport, "hello_ms": HELLO_MS, "delay": "lag"}
    async with routerctl.Lab(ring(), net=tmp_path / "net", scheme="shortest", **options) as lab:
        status = await lab.status()
        pids = {router["pid"] for router in status["routers"]}
        assert status["backend"] == backend
        assert backend == "packed" or len(pids) == 5
        started = processes_in(lab.net)
        started += [child for process in started for child in process.children()]
        await it_delivers(lab)
        await links_are_as_slow_as_they_are_set(lab)
        await it_heals(lab)
        if backend in ("netns", "mininet"):
            await asyncio.to_thread(only_neighbours_are_in_reach, lab, status)
    assert not [process for process in started if processes.is_running(process)]
    assert not Path(status["routers"][0]["control"].removeprefix("unix:")).parent.exists()


async def it_delivers(lab):
    live = await lab.pingall("all")
    assert (live.pairs, live.lost, live.violations) == (10, 0, 0)
    assert (live.samples.costs == lab.plan.verify("all").samples.costs).all()
    inbox = await lab.router(C).listen(7)
    await lab.router(A).send(C, bytes(range(256)) * 256, service=7)
    message = await receive(inbox)
    assert (message.source, message.payload) == (A, bytes(range(256)) * 256)


async def links_are_as_slow_as_they_are_set(lab):
    assert await lab.router(A).ping(B) > 0.060 - SLACK_S
    await lab.link_set(B, C, delay="50ms")
    assert await lab.router(A).ping(C) > 0.160 - 2 * SLACK_S
    await lab.link_set(B, C, delay="0", rate="1Mbit")
    inbox, loop = await lab.router(B).listen(7), asyncio.get_running_loop()
    started_s = loop.time()
    await lab.router(C).send(B, bytes(25_000), service=7)
    await receive(inbox)
    assert loop.time() - started_s > 0.2 - SLACK_S


async def it_heals(lab):
    await lab.link_set(A, B, loss="100%")
    await settled(lab, [(A, B)])
    assert (await lab.traceroute(A, B)).route.path == [A, E, D, C, B]
    await lab.kill_node(D)
    await settled(lab, [(A, B), (C, D), (D, E)])
    assert [r["name"] for r in (await lab.status())["routers"] if not r["up"]] == [D]
    await lab.link_set(A, B, loss="0")
    await lab.start_node(D)
    await settled(lab, [])
    live = await lab.pingall("all")
    assert (live.pairs, live.lost, live.violations) == (10, 0, 0)


def only_neighbours_are_in_reach(lab, status):
    addresses = [router["endpoint"].partition(":")[0] for router in status["routers"][1:]]
    done = command("exec", A, "--net", lab.net, "--", sys.executable, "-c", REACH, *addresses)
    seen, *reached = done.stdout.splitlines()
    assert {name for name in seen.split(",") if name.startswith(("to", A))} == {A, "to1", "to4"}
    assert reached == ["reachable", "ENETUNREACH", "ENETUNREACH", "reachable"]


async def test_links_on_demand_need_no_hellos_and_outlive_a_pack(tmp_path):
    graph = nx.petersen_graph()
    options = {"backend": "packed", "hello_ms": 0, "net": tmp_path / "net"}
    async with routerctl.Lab(graph, **options) as lab:
        assert not (await lab.status())["controller"]["up"]
        assert (await lab.pingall("all")).ok
        await lab.rotate_keys()
        await lab.kill_node(3)
        await lab.start_node(3)
        assert (await lab.pingall("all")).ok
        await lab.link_down(0, 1)
        assert (await lab.traceroute(0, 1)).bypassed
        await lab.link_up(0, 1)

        routers = (await lab.status())["routers"]
        pack = psutil.Process(routers[0]["pid"])
        pack.kill()
        await until(lambda: not processes.is_running(pack))
        await lab.start_node(*(r["name"] for r in routers if r["pid"] == pack.pid))
        assert (await lab.pingall("all")).ok


async def test_daemons_are_spawned_where_forking_is_unsafe(tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "CAN_FORK", False)
    options = {"hello_ms": CALM_HELLO_MS, "recompute": False, "net": tmp_path / "net"}
    async with routerctl.Lab(nx.path_graph(2), **options) as lab:
        assert len(processes_in(f"--state-dir={lab.net}")) == 2
        assert (await lab.pingall("all")).ok


def test_the_mininet_example_delivers_over_mininets_own_links():
    require_backend("mininet")
    script = ROOT / "deploy" / "mininet" / "example.py"
    done = subprocess.run([sys.executable, script, "ring:4"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert [line.partition(":")[0] for line in done.stdout.splitlines()] == [
        f"0 to {name}" for name in "123"
    ]


def test_doctor_names_what_is_missing_and_how_to_get_it(tmp_path):
    bare = {"PATH": str(tmp_path)}
    found = {
        b["name"]: b for b in json.loads(command("doctor", "--json", env=bare).stdout)["backends"]
    }
    assert [found[name]["ready"] for name in found] == [True, True, False, False]
    assert found["packed"]["most_routers"] > found["process"]["most_routers"] > 0
    assert all(lack["what"] and lack["remedy"] for lack in found["mininet"]["lacks"])
    refused = command(
        "up", "ring:3", "--backend", "netns", "--net", tmp_path / "n", env=bare, status=2
    )
    assert found["netns"]["lacks"][0]["remedy"] in refused.stderr
    assert not (tmp_path / "n").exists()
