"""The guide of docs/hosts.md, command by command."""

import json
import os
import re
import shutil
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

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
from tests.release.support import wait_for
from tests.support import ROOT, require

ADDRESSES = {
    "admin": ["2001:db8::100/64", "192.0.2.100/24"],
    "spare": ["2001:db8::101/64", "192.0.2.101/24"],
    "cafe": ["192.0.2.200/24"],
    "modem": ["192.0.2.210/24"],
    "hub": ["192.0.2.1/24"],
    "depot": ["2001:db8::2/64", "192.0.2.2/24"],
    "archive": ["2001:db8::4/64"],
}
SSHD = shutil.which("sshd", path=f"{os.environ['PATH']}:/usr/sbin")
# The machines' homes lie side by side.
SCP = 'scp() { cp "$1" "$2" "../${3/://}"; }'
SSH = (
    "ssh() { command ssh -n -F none -i key -o BatchMode=yes -o LogLevel=error "
    '-o StrictHostKeyChecking=no -o UserKnownHostsFile=known "$@"; }'
)
# A busy test machine stalls for longer than the default timers allow.
TIMERS = "timers: {hello_ms: 1000, drain_ms: 1000}\n"


@pytest.fixture
def machines(tmp_path):
    require(not os.geteuid(), "root, to make namespaces")
    require(can_make_machines(), "unshare, ip and the right to make namespaces")
    require(SSHD and all(map(shutil.which, ["nft", "curl", "ssh"])), "nftables, curl and OpenSSH")
    require(Path(DEVICE_FILE).exists(), "a TUN device")
    with ExitStack() as stack:
        made = {}
        for name in [*ADDRESSES, "laptop", "office", "printer", "till"]:
            made[name] = Machine(tmp_path / name)
            stack.callback(made[name].close)
        connect({name: made[name] for name in ADDRESSES}, ADDRESSES)
        (tmp_path / "dns").write_text("192.0.2.2 depot.example.net\n")
        for name in ("admin", "spare"):
            made[name].run(f"mount --bind ../dns /etc/hosts && {SCP}")
        put_behind_nat(made["laptop"], made["cafe"])
        put_behind_nat(made["office"], made["modem"])
        put_behind(made["printer"], made["office"], ("192.168.7.1", "192.168.7.9"))
        put_behind(made["till"], made["depot"], ("192.168.8.1", "192.168.8.5"))
        serve(made["printer"], 631, "The printer is ready.")
        own_etc(made["laptop"])
        allow_ssh(made["laptop"], made["office"])
        yield made


def allow_ssh(client, server):
    for machine in (client, server):
        machine.run("ssh-keygen -q -t ed25519 -N '' -f key")
    client.run(SSH)
    options = f"-o AuthorizedKeysFile={client.home}/key.pub -o StrictModes=no -o PidFile=none"
    server.run("mount -t tmpfs run /run && mkdir /run/sshd")
    server.run(f"{SSHD} -f /dev/null -h {server.home}/key {options} -E {server.home}/sshd.log")


def edit(file, diff):
    def side(other_mark):
        return "".join(line[1:] for line in diff.splitlines(True) if line[0] != other_mark)

    text = file.read_text()
    assert text.count(side("+")) == 1
    file.write_text(text.replace(side("+"), side("-")))


def follow(machines, session):
    for name, command, shown in re.findall(r"^(\w+)\$ (.*)\n((?:(?!\w+\$ ).+\n)*)", session, re.M):
        printed = [line.split() for line in machines[name].run(command).splitlines()]
        for line in shown.splitlines():
            assert line.split() in printed, command


def test_the_guide(machines):
    guide = (ROOT / "docs" / "hosts.md").read_text().split("\n## Guide\n")[1].split("\n## ")[0]
    admin = machines["admin"]
    inventory = admin.home / "hosts.yaml"
    for kind, block in re.findall(r"^```(\w+)\n(.*?)^```", guide, re.M | re.S):
        if kind == "yaml":
            inventory.write_text(block + TIMERS)
        elif kind == "diff":
            edit(inventory, block)
        elif kind == "console":
            follow(machines, block)

    ping = json.loads((admin.home / "ping.json").read_text())
    assert ping["received"] == ping["sent"] > 100
    assert "is a stale copy" in admin.run("! routerctl keys rotate")
    spare = machines["spare"]
    wait_for((spare.home / ".routerctl" / "controller.json").exists)
    status = spare.json("routerctl status --json")
    assert {router["name"]: (router["up"], router["control"]) for router in status["routers"]} == {
        "depot": (True, "192.0.2.2:7401"),
        "hub": (True, "192.0.2.1:7401"),
        "laptop": (True, None),
        "office": (True, None),
    }
    assert (status["transport"], status["drained"], status["controller"]["up"]) == (
        "mixed",
        [],
        True,
    )
    ways = {router["name"]: router["via"] for router in status["routers"] if router["via"]}
    assert ways.keys() == {"laptop", "office"}
    assert all(via in (["hub"], ["depot"]) for via in ways.values())

    # The rules for the host and for its LAN are apart, and the restore has kept them.
    laptop = machines["laptop"]
    for closed in ("192.168.7.1/22", "192.168.7.9/22", "office.internal/631"):
        said = laptop.run(f"! (: <>/dev/tcp/{closed})")
        assert "No route to host" in said or "Permission denied" in said  # ICMP's "prohibited".
    routes = machines["office"].json("ip -j route show dev routerd0")
    assert {route["dst"] for route in routes} == {"100.64.0.0/16", "192.168.8.0/24"}

    laptop.run("exec 7<>/dev/tcp/192.168.7.9/631 && echo 'GET / HTTP/1.0' >&7")
    machines["cafe"].run("ip address flush dev eth0 && ip address add 192.0.2.201/24 dev eth0")
    moved_s = time.monotonic()
    assert "The printer is ready." in laptop.run("echo >&7 && timeout 60 cat <&7")
    print(f"TCP went on {(paused_s := time.monotonic() - moved_s):.2f} s after the NAT had moved")
    assert paused_s < 3  # A hundred times what it takes.
