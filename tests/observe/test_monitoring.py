"""A router's metrics, health and log."""

import json
import logging
import signal
import subprocess
import sys

import networkx as nx
import pytest

import routerctl
from routerd import UnreachableError, logs
from tests.observe.support import HOSTILE, get, running, samples
from tests.router.support import until, wired


@pytest.fixture(scope="module")
def plan():
    return routerctl.build(nx.path_graph(HOSTILE[:3]))


async def test_metrics_parse_whatever_the_names_and_are_each_routers_own(plan):
    a, b, c = HOSTILE[:3]
    async with wired(plan) as net:

        async def scrape(name):
            token = net.secrets.tokens_of(name).send
            return (await get(net.state_dir(name) / "control.sock", "/metrics", token))[1]

        with pytest.raises(UnreachableError):
            await net[a].send(c, b"", service=9, confirm=True)
        text, status = await scrape(b), await net[b].status()
        assert samples(text, "routerd_link_up", "router", "peer") == {(b, a): 1, (b, c): 1}
        sent = samples(text, "routerd_link_packets_sent_total", "peer")
        assert sent == {(link.peer,): link.packets_sent for link in status.links}
        assert all(sent.values())
        assert samples(text, "routerd_epoch") == {(): 1}
        for name, count in [(b, 0), (c, 1)]:
            drops = samples(await scrape(name), "routerd_packet_drops_total", "reason")
            assert drops["no_listener",] == count


async def test_links_and_epochs_are_logged(plan, caplog):
    caplog.set_level(logging.INFO, "routerd")
    a, b, c = HOSTILE[:3]
    async with wired(plan, "tcp") as net:
        await net.install(plan, 2)
        await net[c].close()
        await until(lambda: any(record.kind == "link_down" for record in caplog.records))
        of_b = [record for record in caplog.records if record.facts["router"] == b]
    assert {record.name.partition(".")[0] for record in caplog.records} == {"routerd"}
    assert {(r.kind, r.facts.get("peer") or r.facts["epoch"]) for r in of_b} == {
        *(("link_up", a), ("link_up", c), ("link_down", c)),
        *((kind, epoch) for kind in ("epoch_staged", "epoch_active") for epoch in (1, 2)),
    }


async def test_a_daemon_without_a_plan_is_alive_but_not_ready_and_logs_json(tmp_path_factory):
    folder, name = tmp_path_factory.mktemp("d"), "\n".join(HOSTILE)
    flags = ["--state-dir", folder, "--name", name, "--log-format", "json"]
    async with running(*flags, module="routerd") as daemon:
        started, socket = json.loads(await daemon.stderr.readline()), folder / "control.sock"
        assert (started["kind"], started["level"], started["router"]) == ("started", "info", name)
        token = (folder / "send.token").read_text().strip()
        assert await get(socket, "/healthz", router="nobody") == (200, "ok\n")
        assert await get(socket, "/readyz", token) == (503, "no plan is installed\n")
        metrics = (await get(socket, "/metrics", token))[1]
        assert samples(metrics, "routerd_epoch", "router") == {(name,): 0}
        for _ in range(2 * logs.MAX_EVENTS_PER_MINUTE):
            assert (await get(socket, "/metrics", "a guess"))[0] == 401
        daemon.send_signal(signal.SIGTERM)
        log = (await daemon.communicate())[1].decode()
    kinds = [json.loads(line)["kind"] for line in log.splitlines()]
    assert kinds == ["call_denied"] * logs.MAX_EVENTS_PER_MINUTE + ["stopping"]
    assert "a guess" not in log


def test_the_next_event_tells_how_many_were_not_logged(caplog, monkeypatch):
    journal = logs.Journal(logging.getLogger("routerd"))
    for now_s in [0] * (logs.MAX_EVENTS_PER_MINUTE + 7) + [61]:
        monkeypatch.setattr(logs, "monotonic", lambda now_s=now_s: now_s)
        journal.add(logging.WARNING, "link_down", "it is down")
    assert len(caplog.records) == logs.MAX_EVENTS_PER_MINUTE + 1
    assert caplog.records[-1].facts == {"suppressed": 7}


def test_a_library_is_silent_and_small_and_a_text_log_has_one_line_an_event():
    program = f"""
import logging, sys
from routerd import Router, logs
journal = logs.Journal(logging.getLogger("routerd.runtime.changelog"))
journal.add(logging.WARNING, "unasked", "for")
assert not logging.getLogger().handlers and "prometheus_client" not in sys.modules
logs.log_to_stderr("text", "warning")
journal.add(logging.INFO, "slight", "news")
journal.add(logging.WARNING, "link_down", {"%s {x} " + chr(10).join(HOSTILE)!r})
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    (line,) = done.stderr.splitlines()
    assert line.isprintable()
    assert r"warning link_down: %s {x} q" in line
