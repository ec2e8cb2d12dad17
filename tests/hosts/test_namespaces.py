"""A line of six hosts, each of which can reach only its neighbours, and is run from one end."""

import json
import os
import shlex
import sys
from contextlib import ExitStack
from itertools import pairwise

import pytest
import yaml

from routerctl.control.folder import Folder
from routerd.wire.v1.packet_pb2 import Header
from tests.hosts.machines import Machine, cable, can_make_machines
from tests.release.support import wait_for
from tests.support import require

NAMES = [f"h{number}" for number in range(1, 7)]
# A router in the middle, which writes down every packet that it handles.
RECORDING = """
import asyncio, sys, routerd

async def main():
    async with routerd.Router.from_dir(sys.argv[2]) as router:
        seen = open("seen", "wb", buffering=0)
        router._engine.links.taps.append(lambda peer, packet, leaves: seen.write(packet))
        await asyncio.Event().wait()

asyncio.run(main())
"""


class Line:
    def __init__(self, path, stack):
        self.path, self.machines = path, {}
        for name in NAMES:
            self.machines[name] = Machine(path / name)
            stack.callback(self.machines[name].close)
            self[name].run(f"ip address add 10.0.0.{name[1]}/32 dev lo")
        for a, b in pairwise(NAMES):
            cable(self[a], self[b])
            for name, peer in [(a, b), (b, a)]:
                self[name].run(f"ip route add 10.0.0.{peer[1]} dev {peer}")
        # No host forwards, so calls from h1 are lost without a word, as at a firewall.
        self["h1"].run("ip route add default via 10.0.0.2")

    def __getitem__(self, name):
        return self.machines[name]

    def describe(self, names):
        nodes = {name: f"10.0.0.{name[1]}" for name in names}
        links = [{"between": list(ends)} for ends in pairwise(names)]
        links[2]["transport"] = "tcp"
        timers = {"hello_ms": 1000, "drain_ms": 1000}
        inventory = {"version": 1, "nodes": nodes, "links": links, "timers": timers}
        (self.path / "h1" / "hosts.yaml").write_text(yaml.safe_dump(inventory))

    def start(self, name):
        program = f"{sys.executable} -c {shlex.quote(RECORDING)}" if name == "h3" else "routerd"
        self[name].run(f"{program} --state-dir ../h1/.routerctl/bundles/{name} 2>>log &")

    def ask(self, command, on="h1"):
        return self[on].json(f"routerctl {command} --json")


@pytest.fixture
def line(tmp_path):
    require(not os.geteuid(), "root, to make namespaces")
    require(can_make_machines(), "unshare, ip and the right to make namespaces")
    with ExitStack() as stack:
        yield Line(tmp_path, stack)


# It asks its own router, and so needs neither the controller's folder nor its machine.
PING = """
import asyncio, pathlib, routerd

async def main():
    async with routerd.Client.from_dir("../h1/.routerctl/bundles/h2") as client:
        while not pathlib.Path("stop").exists():
            await client.ping("h5", timeout_s=30)
            pathlib.Path("going").touch()
            await asyncio.sleep(0.03)

asyncio.run(main())
"""


def test_a_line_is_run_from_one_end_and_restored_at_the_other(line):
    admin = line["h1"]
    line.describe(NAMES)
    admin.run(f"routerctl init hosts.yaml && routerctl enroll {' '.join(NAMES)}")
    for name in NAMES:
        line.start(name)
    admin.run("routerctl apply --wait 120")
    admin.run("routerctl controller 2>controller.log &")
    # h2 is a neighbour of the controller's machine, but h1 is the entry if it answers first.
    ways = [[n for n in router["via"] if n != "h1"] for router in line.ask("status")["routers"]]
    assert ways == [[], [], ["h2"], ["h2", "h3"], ["h2", "h3", "h4"], ["h2", "h3", "h4", "h5"]]
    found = line.ask("pingall")
    assert (found["pairs"], found["lost"]) == (15, 0)
    line["h2"].run(f"{sys.executable} -c {shlex.quote(PING)} &")
    wait_for((line["h2"].home / "going").exists)
    admin.run("routerctl capture h5 h4 -c 4 -w far.pcapng")

    def left_out():
        return json.loads((admin.home / ".routerctl" / "intent.json").read_text())["left_out"]

    line["h5"].run("ip link set dev h6 down")
    wait_for(lambda: left_out() == [["h5", "h6"]])
    line["h5"].run("ip link set dev h6 up && ip route add 10.0.0.6 dev h6")
    wait_for(lambda: left_out() == [])
    admin.run("routerctl backup -o backup")

    admin.run("cp -a .routerctl copy")
    assert "a controller on" in admin.run("! routerctl controller --net copy")

    line.describe(NAMES[:-1])
    admin.run("routerctl apply && routerctl keys rotate && kill %2")
    done = line.ask("restore ../h1/backup", on="h5")
    assert (done["nodes"], done["nodes_removed"], done["absent"]) == (NAMES[:-1], ["h6"], [])
    line["h2"].run("touch stop && wait %2")
    routers = line.ask("status", on="h5")["routers"]
    assert [[k["peer"] for k in r["neighbours"]] for r in routers[-2:]] == [["h3", "h5"], ["h4"]]
    seen, secrets = (line["h3"].home / "seen").read_bytes(), Folder(admin.home / "copy").secrets()
    tokens = [secrets.tokens_of(f"{name} 0").admin.encode() for name in NAMES]
    assert Header(path=NAMES[1:]).SerializeToString() in seen  # It has relayed calls to h6.
    assert not any(word in seen for word in [*tokens, b"Bearer"])
    assert "stale copy" in admin.run("! routerctl apply")
