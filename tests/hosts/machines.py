"""Machines for the guide: each is a shell with network, mount and process namespaces of its own.

The namespaces have no names, and all in them ends with the shell.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

_UNSHARE = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
_DONE = "the command ended with"


def can_make_machines():
    try:
        probe = [*_UNSHARE, "ip", "link", "add", "type", "veth"]
        return subprocess.run(probe, capture_output=True).returncode == 0
    except FileNotFoundError:
        return False


class Machine:
    def __init__(self, home):
        home.mkdir()
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        environment = {
            key: value
            for key, value in os.environ.items()
            if key != "ROUTERCTL_NET" and not key.lower().endswith("_proxy")
        }
        self.home = home
        self.shell = subprocess.Popen(
            [*_UNSHARE, "bash"],
            cwd=home,
            env=environment | {"PATH": path},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            start_new_session=True,
        )
        # A new namespace inherits this one of the real machine's settings.
        self.run("ip link set lo up && echo 0 > /proc/sys/net/ipv4/ip_forward")

    def run(self, command):
        """Return what a command prints, and fail unless it succeeds."""
        print(f"{command}\necho {_DONE} $?", file=self.shell.stdin, flush=True)
        output = ""
        for line in self.shell.stdout:
            if line.startswith(_DONE):
                assert line.split()[-1] == "0", f"{self.home.name}$ {command}\n{output}"
                return output
            output += line
        raise AssertionError(f"the shell of {self.home.name} has ended:\n{output}")

    def json(self, command):
        """Return a command's JSON, apart from its warnings and what background jobs print."""
        self.run(f"{command} > answer.json")
        return json.loads((self.home / "answer.json").read_text())

    def close(self):
        self.shell.kill()
        self.shell.communicate()


def connect(machines, addresses):
    """Put all machines on one switch, which is in the first one's namespace."""
    first, *_ = machines.values()
    first.run("ip link add switch type bridge mcast_snooping 0 && ip link set switch up")
    for name, machine in machines.items():
        port = f"to-{name}"
        # This shell sees no other's processes, so the pair is made from outside, into both.
        ends = [port, "netns", first.shell.pid, "type", "veth"]
        ends += ["peer", "name", "eth0", "netns", machine.shell.pid]
        subprocess.run(["ip", "link", "add", *map(str, ends)], check=True)
        first.run(f"ip link set {port} master switch up")
        for address in addresses[name]:
            machine.run(f"ip address add {address} dev eth0 {'nodad' * (':' in address)}")
        machine.run("ip link set eth0 up")


def cable(one, other):
    """Join two machines. At each, the device is named after the other."""
    ends = [other.home.name, "netns", one.shell.pid, "type", "veth"]
    ends += ["peer", "name", one.home.name, "netns", other.shell.pid]
    subprocess.run(["ip", "link", "add", *map(str, ends)], check=True)
    one.run(f"ip link set dev {other.home.name} up")
    other.run(f"ip link set dev {one.home.name} up")


def put_behind(machine, gateway, addresses):
    """Make a LAN of two. `addresses` are the gateway's and the machine's, in one /24."""
    cable(machine, gateway)
    gateway.run(f"ip address add {addresses[0]}/24 dev {machine.home.name}")
    machine.run(f"ip address add {addresses[1]}/24 dev {gateway.home.name}")
    machine.run(f"ip route add default via {addresses[0]}")


def put_behind_nat(machine, nat):
    """The NAT picks its ports at random, and lets nothing in that was not asked for."""
    put_behind(machine, nat, ("10.9.0.1", "10.9.0.2"))
    nat.run("sysctl -qw net.ipv4.ip_forward=1 && nft add table nat")
    nat.run("nft add chain nat out '{ type nat hook postrouting priority 100; }'")
    nat.run("nft add rule nat out oifname eth0 masquerade fully-random")


def own_etc(machine):
    """Let it change /etc for itself alone. It starts with no name server but its own."""
    machine.run("mkdir -p etc && mount -t tmpfs etc etc && mkdir etc/upper etc/work")
    machine.run("mount -t overlay -o lowerdir=/etc,upperdir=etc/upper,workdir=etc/work etc /etc")
    machine.run("rm -f /etc/resolv.conf && echo '# None.' > /etc/resolv.conf")


def serve(machine, port, text):
    """Answer HTTP with a line of text."""
    machine.run(f"mkdir site{port} && echo '{text}' > site{port}/index.html")
    machine.run(f"python3 -m http.server {port} --bind :: -d site{port} > site.log 2>&1 &")
    machine.run(f"until (: <>/dev/tcp/127.0.0.1/{port}) 2>/dev/null; do sleep 0.05; done")
