"""The guide of docs/hosts.md, command by command."""

import json
import os
import re
from contextlib import ExitStack

import pytest

from tests.hosts.machines import Machine, can_make_machines, connect
from tests.support import ROOT, require

ADDRESSES = {
    "admin": ["2001:db8::100/64", "192.0.2.100/24"],
    "ams": ["2001:db8::1/64"],
    "fra": ["2001:db8::2/64", "192.0.2.2/24"],
    "lon": ["2001:db8::3/64", "192.0.2.3/24"],
    "nyc": ["192.0.2.4/24"],
    "par": ["2001:db8::5/64", "192.0.2.5/24"],
}
# The machines have no sshd, and their homes lie side by side.
SCP = 'scp() { cp "$1" "$2" "../${3/://}"; }'
# A busy test machine stalls for longer than the default timers allow.
TIMERS = "timers: {hello_ms: 1000}\n"


@pytest.fixture
def machines(tmp_path):
    require(not os.geteuid(), "root, to make namespaces")
    require(can_make_machines(), "unshare, ip and the right to make namespaces")
    with ExitStack() as stack:
        made = {}
        for name in ADDRESSES:
            made[name] = Machine(tmp_path / name)
            stack.callback(made[name].close)
        connect(made, ADDRESSES)
        (tmp_path / "dns").write_text("2001:db8::3 lon.example.net\n")
        made["admin"].run(f"mount --bind ../dns /etc/hosts && {SCP}")
        yield made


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
        else:
            follow(machines, block)

    ping = json.loads((admin.home / "ping.json").read_text())
    assert ping["received"] == ping["sent"] > 100
    status = json.loads(admin.run("routerctl status --json"))
    assert {router["name"]: (router["up"], router["control"]) for router in status["routers"]} == {
        "ams": (True, "[2001:db8::1]:7401"),
        "fra": (True, "[2001:db8::2]:7401"),
        "nyc": (True, "192.0.2.4:7401"),
        "par": (True, "[2001:db8::5]:7401"),
    }
    assert (status["transport"], status["drained"], status["controller"]["up"]) == (
        "mixed",
        [],
        True,
    )
