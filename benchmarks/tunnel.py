"""iperf3 over TUN across a line of three namespaces, beside Yggdrasil in the same namespaces.

    python -m benchmarks.tunnel [--rounds N]

It needs root, iperf3 and, for the baseline, yggdrasil. That runs with multicast off, and knows
only its neighbours. Rounds are interleaved, and medians are printed.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from statistics import median

from routerctl.lab import veths
from routerctl.lab.backends import lacks
from routerd import ipv6_address

RUN_S = 3
NODES = "abc"
LARGE_MTU = 65_000
YGGDRASIL_PORT = 9001


class Line:
    def __init__(self, stack, *flags):
        self._stack = stack
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (self.folder / "line.txt").write_text("a b\nb c\n")
        up = self._command("up", self.folder / "line.txt", "--backend=netns", *flags)
        subprocess.run(up, check=True, capture_output=True)
        stack.callback(subprocess.run, self._command("down"), capture_output=True)
        self.start("c", "iperf3", "--server", "--logfile=/dev/null")
        self.target = str(ipv6_address("c"))

    def start(self, node, *command):
        process = subprocess.Popen(
            self._command("exec", node, "--", *command), stdout=subprocess.DEVNULL
        )
        self._stack.enter_context(process)
        self._stack.callback(process.terminate)

    def run(self, node, *command):
        return subprocess.run(self._command("exec", node, "--", *command), capture_output=True)

    def wait_for(self, node, script):
        patient = f"for try in $(seq 20); do {script} && exit; sleep 0.5; done; exit 1"
        self.run(node, "sh", "-c", patient).check_returncode()

    def mbit_per_s(self):
        self.wait_for("a", f"ping -c1 -W1 {self.target}")
        report = json.loads(self.run("a", "iperf3", "-Jc", self.target, "-t", RUN_S).stdout)
        return report["end"]["sum_received"]["bits_per_second"] / 1e6

    def _command(self, verb, *args):
        return [
            sys.executable,
            "-m",
            "routerctl",
            verb,
            f"--net={self.folder}/net",
            *map(str, args),
        ]


def routerd(stack, mtu, transport="udp", offload=True):
    line = Line(stack, "--tun", f"--tun-mtu={mtu}", f"--transport={transport}")
    if not offload:
        line.run("a", "ip", "link", "set", "routerd0", "gso_max_segs", 1).check_returncode()
    return line


def yggdrasil(stack, mtu):
    line = Line(stack, "--hello-ms=60000")  # Only its namespaces are used.
    for number, node in enumerate(NODES):
        config = json.loads(subprocess.check_output(["yggdrasil", "-genconf", "-json"])) | {
            "Listen": [f"tcp://{veths.address(number)}:{YGGDRASIL_PORT}"],
            "Peers": [f"tcp://{veths.address(number - 1)}:{YGGDRASIL_PORT}"] if number else [],
            "MulticastInterfaces": [],
            "AdminListen": "none",
            "IfMTU": mtu,
        }
        file = line.folder / f"{node}.json"
        file.write_text(json.dumps(config))
        line.wait_for(node, "echo 0 > /proc/sys/net/ipv6/conf/default/disable_ipv6")
        line.start(node, "yggdrasil", "-useconffile", file)
        line.wait_for(node, f"ss -ltn | grep :{YGGDRASIL_PORT}")
    line.target = subprocess.check_output(
        ["yggdrasil", "-useconffile", file, "-address"], text=True
    )
    line.target = line.target.strip()
    return line


def main(args=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args(args).rounds
    if lacks("netns") or not shutil.which("iperf3"):
        print("Skipped: it needs root and iperf3.")
        return
    for mtu in (1280, LARGE_MTU):
        with ExitStack() as stack:
            lines = {"Yggdrasil": yggdrasil(stack, mtu)} if shutil.which("yggdrasil") else {}
            for transport in ("udp", "tcp"):
                name = f"routerd, {transport.upper()} links"
                lines[name] = routerd(stack, mtu, transport)
                if mtu != LARGE_MTU:
                    lines[f"{name}, no offload"] = routerd(stack, mtu, transport, offload=False)
            runs = [[line.mbit_per_s() for line in lines.values()] for _ in range(rounds)]
        speeds = dict(zip(lines, map(median, zip(*runs, strict=True)), strict=True))
        for name, speed in speeds.items():
            ratio = f"{speed / speeds['Yggdrasil']:6.2f}×" if "Yggdrasil" in speeds else ""
            print(f"MTU {mtu:<7,}{name:34}{speed:8,.0f} Mbit/s{ratio}", flush=True)


if __name__ == "__main__":
    main()
