"""The live commands, as a script uses them."""

import json
import re
import shlex
import signal
from base64 import b64decode
from pathlib import Path

import psutil
import pytest

from tests.integration.support import processes_in, start, wait_for
from tests.router.support import CALM_HELLO_MS
from tests.support import routerctl, routerctl_json

# None of these could be a file's name, or a part of a URL, as it is.
A, B, C, D = "..", "a/b c?&#%2F+", "Zürich", "zürich"


@pytest.fixture
def ring(tmp_path):
    file = tmp_path / "ring.csv"
    rows = [("source", "target", "weight"), (A, B, 1), (B, C, 1), (C, D, 2), (D, A, 2)]
    file.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return file


def test_a_lab_from_up_to_down(ring, tmp_path):
    net, plan = tmp_path / ("a long folder " * 12) / "net", tmp_path / "other.plan"

    def run(*args, **options):
        return routerctl(*args, "--net", net, **options)

    def ask(*args, **options):
        return routerctl_json(*args, "--net", net, **options)

    status = ask("up", ring, "--no-recompute", "--hello-ms", 700)
    sockets = Path(status["routers"][0]["control"].removeprefix("unix:")).parent
    assert [(r["name"], r["up"], r["epoch"]) for r in status["routers"]] == [
        (name, True, 1) for name in (A, B, C, D)
    ]
    assert len(processes_in(net)) == 5
    assert not (net / "secrets.json").stat().st_mode & 0o077
    assert "a lab is running" in run("up", ring, status=2).stderr

    sent = ask("send", A, C, "héllo\x1b[2J")
    assert sent | {"rtt_ms": 0} == {
        "src": A,
        "dst": C,
        "delivered": True,
        "path": [A, B, C],
        "cost": 2,
        "epoch": 1,
        "bypassed": False,
        "rtt_ms": 0,
    }
    run("send", A, C, "-", stdin="x" * 65_536)
    assert run("recv", C, "-c", 1).stdout == f"{A}: héllo\\x1b[2J\n"
    assert b64decode(ask("recv", C, "-c", 1)["base64"]) == b"x" * 65_536
    assert "65,536" in run("send", A, C, "-", stdin="x" * 65_537, status=2).stderr
    assert "did you mean" in run("ping", A, "Zurich", status=2).stderr
    assert ask("send", A, C, "x", "--service", 9, status=1)["reason"] == "no_listener"
    pinged = ask("ping", A, D, "-c", 3, "-i", 0.01, "-W", 30)
    assert (pinged["sent"], pinged["received"]) == (3, 3)
    assert 0 < pinged["rtt_ms"]["min"] <= pinged["rtt_ms"]["mean"] <= pinged["rtt_ms"]["max"]

    routerctl("build", ring, "-o", plan, "--scheme", "known-distance")
    assert "Nothing was changed" in run("install", plan, "--dry-run").stdout
    assert ask("install", plan)["epoch"] == 2
    assert ask("pingall")["one_way"] == routerctl_json("verify", plan)["one_way"]
    assert ask("rollback")["after"]["scheme"] == "roundtrip"
    run("keys", "rotate")

    shown = run("link", "set", C, D, "--delay", "1.5ms", "--rate", "2Mbit").stdout
    assert shown == f"{C} – {D} has delay 1.5ms, jitter 0ms, loss 0%, rate 2Mbit.\n"
    script = 'echo "$ROUTERD_NAME"; exit 7'
    assert routerctl("exec", B, "--net", net, "--", "sh", "-c", script, status=7).stdout == f"{B}\n"

    run("link", "down", B, C)
    assert "bypass" in run("traceroute", A, C).stdout
    run("node", "kill", D)
    result = ask("pingall", status=1)
    assert (result["pairs"], result["lost"], result["reasons"]["router_down"]) == (6, 5, 3)
    assert [r["up"] for r in ask("status")["routers"]] == [True, True, True, False]
    run("node", "start", D)
    run("link", "up", B, C)
    shown = run("status").stdout
    assert "4 of 4 routers are up" in shown
    assert shown.count("2/2") == 4
    assert "has a controller already" in run("controller", status=2).stderr
    kinds = {json.loads(line)["kind"] for line in run("events", "--json").stdout.splitlines()}
    assert kinds >= {"installed", "keys_rotated", "link_down", "node_down", "node_up"}
    assert "recomputed" not in kinds

    assert run("down").stdout == "Stopped 4 routers.\n"
    assert not processes_in(net)
    assert not sockets.exists()
    assert "Nothing is running" in run("down").stdout
    assert "no network is running" in run("status", status=2).stderr
    for log in (*net.glob("routers/*/log"), net / "controller.log"):
        assert "Traceback" not in log.read_text()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_start_leaves_nothing_running(number, tmp_path):
    net = tmp_path / "net"
    up = start("routerctl", "up", "ring:30", "--net", net)
    wait_for(lambda: len(list(net.glob("processes/*.json"))) > 2)
    up.send_signal(number)
    _, errors = up.communicate()
    assert "Traceback" not in errors
    if number == signal.SIGINT:
        assert (up.returncode, processes_in(net)) == (130, [])
    wait_for(lambda: not processes_in(net))
    routerctl("down", "--net", net)


def test_suggested_commands_act_on_the_network_that_was_named(tmp_path):
    def run(*args, status=0):
        done = routerctl(*args, cwd=tmp_path, status=status)
        # A command that succeeds may still warn of a wait for the controller's lock.
        return done.stdout + done.stderr if status else done.stdout

    def suggested(text):
        return shlex.split(re.findall("`routerctl (.*?)`", text)[-1])

    net = ("--net", "my lab")
    try:
        down = suggested(run("up", "ring:3", "--hello-ms", CALM_HELLO_MS, *net))
        assert down == ["down", *net]
        assert suggested(run("up", "ring:3", *net, status=2))[-1] == str(tmp_path / "my lab")
        run("node", "kill", "1", *net)
        assert run(*suggested(run("diagnose", "0", "1", *net, status=1))) == "Started 1.\n"
        assert run("node", "start", "1", *net) == "Already running: 1.\n"
        assert run(*down) == "Stopped 3 routers.\n"
    finally:
        run("down", *net)
    assert suggested(run("status", status=2)) == ["up"]


def test_a_second_up_is_refused_before_its_topology_is_read(tmp_path):
    net = ("--net", tmp_path / "net")
    routerctl("up", "ring:3", *net)
    try:
        assert "a lab is running" in routerctl("up", tmp_path / "unread", *net, status=2).stderr
    finally:
        routerctl("down", *net)


def test_a_router_that_cannot_start_undoes_the_rest(tmp_path):
    net = tmp_path / "net"
    (tmp_path / "sitecustomize.py").write_text(
        "import os, sys\n"
        "def fail(event, args):\n"
        "    if event == 'socket.bind' and str(args[1]).endswith('/3'):\n"
        "        print('error: out of luck', flush=True)\n"
        "        os._exit(2)\n"
        "sys.addaudithook(fail)\n"
    )
    done = routerctl("up", "ring:5", "--net", net, status=1, env={"PYTHONPATH": str(tmp_path)})
    assert "router '3' did not start: out of luck" in done.stderr
    assert not processes_in(net)


def test_down_spares_a_stranger_that_has_a_recorded_pid(tmp_path):
    net = tmp_path / "net"
    status = routerctl_json("up", "ring:3", "--net", net, "--hello-ms", CALM_HELLO_MS)
    psutil.Process(status["routers"][0]["pid"]).kill()
    psutil.Process(status["routers"][1]["pid"]).suspend()
    with start("code", stdin=-1) as stranger:
        record = net / "processes" / "0.json"
        record.write_text(json.dumps(json.loads(record.read_text()) | {"pid": stranger.pid}))
        assert routerctl("down", "--net", net).stdout == "Stopped 2 routers.\n"
        assert stranger.poll() is None
        stranger.kill()


def test_a_lab_runs_a_plan_as_it_was_built(tmp_path):
    plan, net = tmp_path / "a.plan", f"--net={tmp_path}/net"
    built = routerctl_json("build", "ring:5", "--scheme=tz", "-o", plan)
    assert "built already" in routerctl("up", plan, "-k3", net, status=2).stderr
    assert "is a plan" in routerctl("topo", plan, status=2).stderr
    try:
        assert routerctl_json("up", plan, "--backend=packed", net)["plan"] == built
    finally:
        routerctl("down", net)


def test_a_lab_that_cannot_fit_is_refused_before_it_starts(tmp_path):
    done = routerctl("up", "ring:200000", "--net", tmp_path / "net", status=2)
    assert "200,000 routers need about" in done.stderr
    assert not (tmp_path / "net").exists()
