"""A network of the release takes up dial-only nodes, IPv4, subnets and DNS, in namespaces."""

import os
import shlex
import shutil
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from routerd.interface import DEVICE_FILE
from tests.hosts.machines import (
    Machine,
    can_make_machines,
    connect,
    own_etc,
    put_behind,
    put_behind_nat,
    serve,
)
from tests.support import require

ADDRESSES = {"hub": ["192.0.2.1/24"], "site": ["192.0.2.2/24"], "nat": ["192.0.2.200/24"]}


@pytest.fixture
def machines(tmp_path):
    require(not os.geteuid(), "root, to make namespaces")
    require(can_make_machines(), "unshare, ip and the right to make namespaces")
    require(all(map(shutil.which, ["nft", "curl"])), "nftables and curl")
    require(Path(DEVICE_FILE).exists(), "a TUN device")
    with ExitStack() as stack:
        made = {}
        for name in [*ADDRESSES, "laptop", "printer"]:
            made[name] = Machine(tmp_path / name)
            stack.callback(made[name].close)
        connect({name: made[name] for name in ADDRESSES}, ADDRESSES)
        put_behind_nat(made["laptop"], made["nat"])
        put_behind(made["printer"], made["site"], ("192.168.7.1", "192.168.7.9"))
        own_etc(made["laptop"])
        serve(made["printer"], 631, "ready")
        serve(made["site"], 80, "the site")
        yield made


def test_no_host_is_enrolled_again(release, machines):
    hub, site, laptop = (machines[name] for name in ("hub", "site", "laptop"))
    old = f"PYTHONPATH={shlex.quote(release.env['PYTHONPATH'])} {sys.executable} -P -m"
    inventory = {
        "version": 1,
        "nodes": {"hub": {"address": "192.0.2.1"}, "site": {"address": "192.0.2.2"}},
        "links": [{"between": ["hub", "site"]}],
        "timers": {"hello_ms": 1000, "drain_ms": 500},
    }

    def write():
        (hub.home / "hosts.yaml").write_text(yaml.safe_dump(inventory))

    def start(name, command):
        state = f"../hub/.routerctl/bundles/{name}"
        machines[name].run(f"{command} --state-dir {state} 2>>log & router=$!")

    def upgrade(name, flags=""):
        machines[name].run("kill $router; wait $router")
        start(name, f"routerd {flags}")
        port = f"/dev/tcp/{inventory['nodes'][name]['address']}/7401"
        machines[name].run(f"until (: <>{port}) 2>/dev/null; do sleep 0.05; done")

    write()
    hub.run(f"{old} routerctl init hosts.yaml && {old} routerctl enroll hub site")
    start("hub", f"{old} routerd")
    start("site", f"{old} routerd --tun")
    hub.run(f"NUMBA_DISABLE_JIT=1 {old} routerctl apply --wait 120")

    # One upgraded neighbour is enough for a laptop, which then reaches the released router.
    upgrade("hub")
    inventory["nodes"]["laptop"] = {"dial_only": True}
    inventory["links"].append({"between": ["laptop", "hub"]})
    write()
    hub.run("routerctl enroll laptop")
    start("laptop", "routerd --tun --dns 127.0.0.153")
    laptop.run("echo nameserver 127.0.0.153 > /etc/resolv.conf")
    hub.run("routerctl apply --wait 120")
    assert laptop.run("curl -sS http://site.internal/") == "the site\n"

    inventory |= {"ipv4": "100.64.0.0/16"}
    inventory["nodes"]["site"]["subnets"] = ["192.168.7.0/24"]
    write()
    assert "router 'site' is too old for `ipv4` and `subnets`" in hub.run("! routerctl apply")

    upgrade("site")
    site.run("sysctl -qw net.ipv4.ip_forward=1")
    rules = [{"from": "laptop", "to": ["site", "192.168.7.0/24"], "ports": [80, 631]}]
    inventory |= {"end_to_end": True, "access": rules}
    write()
    hub.run("routerctl apply --wait 120")
    said = laptop.run("curl -4 -sS http://192.168.7.9:631/ http://site.internal/")
    assert said == "ready\nthe site\n"
    status = hub.json("routerctl status --json")
    assert status["end_to_end"]
    assert [router["via"][-1:] for router in status["routers"]] == [[], ["hub"], []]
