"""One link on wires that are long, lossy, narrow or slow, on a virtual clock."""

import asyncio
from dataclasses import replace
from random import Random

import pytest

from routerctl.lab.simulator.wire import Conditions, notice_of_a_cut_s, pair
from routerd.links import keyring, liveness, path_mtu
from routerd.links.quality import Quality
from routerd.runtime.status import link_status
from tests.router.test_links import on_virtual_clock

INTERVAL_S = 0.1


async def linked(config=None, seed=0, **conditions):
    a, b = pair(Random(seed), Conditions(**conditions), **config or {})
    await asyncio.sleep(2 + 8 * a.wire.delay_s)
    assert a.neighbour.link.up
    assert b.neighbour.link.up
    return a, b


def failures(a, b):
    return a.neighbour.failures + b.neighbour.failures


@pytest.mark.parametrize("loss", [0, 0.05, 0.2])
@pytest.mark.parametrize("delay_s", [0, 0.3, 1])
@on_virtual_clock
async def test_no_false_alarm_through_new_keys_and_a_cut_is_noticed_in_four_hellos(
    delay_s, loss, monkeypatch
):
    monkeypatch.setattr(keyring, "REKEY_AFTER_S", 30)
    monkeypatch.setattr(keyring, "REKEY_LATER_S", 45)
    a, b = await linked(delay_s=delay_s, loss=loss)
    keys = a.neighbour.link.keyring.current
    await asyncio.sleep(keyring.REKEY_LATER_S)
    assert a.neighbour.link.keyring.current is not keys
    assert failures(a, b) == 0
    assert await notice_of_a_cut_s(a, b) <= 4 * INTERVAL_S + delay_s


@pytest.mark.parametrize("delay_s", [0.005, 0.3])
@on_virtual_clock
async def test_loss_that_sets_in_at_once_is_no_failure_and_its_hellos_end_with_it(delay_s):
    for seed in range(25):
        a, b = await linked(seed=seed, delay_s=delay_s)
        a.wire.loss = 0.2
        await asyncio.sleep(3)
        assert failures(a, b) == 0
        if seed == 0:
            a.wire.loss = 0
            await asyncio.sleep(300)
            before = a.frames_sent
            await asyncio.sleep(10)
            assert a.frames_sent - before < 10 * (13 if delay_s < 0.01 else 30)
        a.links.close()
        b.links.close()


@on_virtual_clock
async def test_a_link_measures_its_round_trip_jitter_loss_each_way_and_bytes():
    a, b = await linked(delay_s=0.04)
    a.wire = Conditions(0.04, jitter_s=0.01, loss=0.1)
    await asyncio.sleep(60)
    here, there = link_status(a.neighbour), link_status(b.neighbour)
    assert [here.rtt_ms, there.rtt_ms] == pytest.approx([85, 85], abs=3)
    assert 1 < here.jitter_ms < 5
    assert [here.loss_out, there.loss_in] == pytest.approx([0.1, 0.1], abs=0.03)
    assert (here.loss_in, there.loss_out) == (0, 0)
    assert there.bytes_received == pytest.approx(0.9 * here.bytes_sent, rel=0.1)
    assert (here.mtu, here.noise) == (1472, True)


@on_virtual_clock
async def test_frames_out_of_order_are_not_counted_as_lost():
    a, b = await linked(delay_s=0.01, jitter_s=0.05)
    for _ in range(2000):
        a.links.send("b", bytes(1000))
        await asyncio.sleep(0.002)
    await asyncio.sleep(1)
    assert (len(b.packets), failures(a, b)) == (2000, 0)
    assert link_status(b.neighbour).loss_in < 0.02


@pytest.mark.parametrize(
    ("path", "ceiling", "found"),
    [
        (1472, 0, 1472), (1452, 0, 1452), (1100, 0, 1100), (600, 0, 600), (4000, 0, 4000),
        (65_000, 0, 8972), (1472, 1300, 1300), (1472, 9000, 1472), (65_000, 20_000, 20_000),
    ],
)  # fmt: skip
@pytest.mark.parametrize("loss", [0, 0.2])
@on_virtual_clock
async def test_probes_find_the_path_s_mtu_below_the_ceiling(path, ceiling, found, loss):
    a, _ = await linked({"mtu": ceiling}, mtu=path, loss=loss, delay_s=0.001)
    await asyncio.sleep(75 if loss else 5)  # The first search does not know of the loss yet.
    assert found - 16 * (found in (600, 1100, 4000)) <= a.neighbour.link.mtu <= found
    assert loss or link_status(a.neighbour).loss_out == 0


@on_virtual_clock
async def test_the_mtu_follows_a_path_down_and_up_again():
    a, b = await linked(delay_s=0.01)
    a.wire.mtu = 1100
    for _ in range(2):  # The first is lost, and shows the black hole.
        a.links.send("b", bytes(5000))
        await asyncio.sleep(1)
    assert (b.packets, failures(a, b)) == ([bytes(5000)], 0)
    await asyncio.sleep(2)
    assert 1084 <= a.neighbour.link.mtu <= 1100
    a.wire.mtu = 1472
    await asyncio.sleep(path_mtu.RAISE_AFTER_HELLOS * INTERVAL_S + 1)
    assert (a.neighbour.link.mtu, b.neighbour.link.mtu) == (1472, 1472)


@pytest.mark.parametrize("path", [1472, 65_000])
@pytest.mark.parametrize("rate_bps", [64_000, 48_000])
@on_virtual_clock
async def test_the_largest_packet_crosses_a_slow_wire(rate_bps, path):
    a, b = await linked(rate_bps=rate_bps, mtu=path, delay_s=0.02)
    for _ in range(5):
        a.links.send("b", bytes(65_536))
        await asyncio.sleep(20.03)
    assert (len(b.packets), failures(a, b), a.neighbour.link.mtu) == (5, 0, 1472)


@on_virtual_clock
async def test_hellos_for_a_lossy_wire_do_not_fill_a_slow_one():
    a, b = await linked(rate_bps=32_000, loss=0.2, mtu=600)
    await asyncio.sleep(120)
    assert link_status(a.neighbour).rtt_ms < 1000
    assert failures(a, b) <= 2


@pytest.mark.parametrize("turn_s", [0.06, 0.09, 0.5])
@on_virtual_clock
async def test_a_router_whose_loop_is_slow_still_notices_a_cut(turn_s):
    async def hog():
        while True:
            loop.now_s += turn_s
            await asyncio.sleep(0)

    loop, (a, b) = asyncio.get_running_loop(), await linked()
    hogging = asyncio.create_task(hog())
    await asyncio.sleep(20)
    assert failures(a, b) == 0
    hold_s = a.neighbour.link._liveness.expires_s - loop.time()
    limit_s = hold_s + (liveness.MAX_REPRIEVES + 2) * (INTERVAL_S + 2 * turn_s)
    assert await notice_of_a_cut_s(a, b) < (limit_s if turn_s > 0.06 else 1.5)
    hogging.cancel()


@on_virtual_clock
async def test_a_loop_that_turns_slow_on_a_lossy_wire_warns_its_peer_and_sends_less():
    loop = asyncio.get_running_loop()
    links = [pair(Random(seed), Conditions(0.1, loss=0.2)) for seed in range(100)]
    await asyncio.sleep(4)
    sent = [sum(a.frames_sent for a, _ in links)]
    for turn_s in (0, 0.12):
        for _ in range(10):
            loop.now_s += turn_s
            await asyncio.sleep(0.12 - turn_s)
        sent.append(sum(a.frames_sent for a, _ in links))
    assert sum(failures(*ends) for ends in links) == 0
    assert sent[2] - sent[1] < (sent[1] - sent[0]) / 2


@on_virtual_clock
async def test_a_neighbour_without_an_endpoint_for_us_is_called_often_enough_for_a_nat():
    a, b = await linked({"hello_interval_ms": 60_000})
    link = b.neighbour.link
    link.spec = replace(link.spec, endpoint=None)
    await asyncio.sleep(130)
    for _ in range(10):
        before = a.frames_sent
        await asyncio.sleep(liveness.KEEP_ALIVE_S + 0.1)
        assert a.frames_sent > before


@on_virtual_clock
async def test_a_new_link_on_a_long_wire_keeps_the_keys_that_its_peer_has_settled_on():
    links = [pair(Random(seed), Conditions(1, jitter_s=0.002, loss=0.05)) for seed in range(40)]
    await asyncio.sleep(8)
    assert [failures(*ends) for ends in links] == [0] * 40


@on_virtual_clock
async def test_a_link_that_comes_up_on_a_long_lossy_wire_stays_up():
    for seed in range(10, 30):
        a, b = await linked(seed=seed, delay_s=1, loss=0.2)
        assert failures(a, b) == 0, seed
        a.links.close()
        b.links.close()


def test_on_a_lossy_wire_a_peer_whose_hellos_slow_down_is_waited_for_at_once():
    watch = liveness.Liveness(Quality(), over_tcp=False)
    for number in range(100):  # Five frames 15 ms apart, of which one is lost.
        watch.hear(0.075 * number, hold_s=0.3, frames=5, arrived=4)
    watch.hear(heard_s := 0.075 * 99 + 0.06, hold_s=0.3, frames=1, arrived=1)
    assert watch.expires_s - heard_s > 8 * 0.06


def test_a_grace_that_the_peer_asks_for_is_not_multiplied_for_loss():
    watch = liveness.Liveness(Quality(), over_tcp=False)
    watch.usual_hold_s = 0.3
    for number in range(100):
        watch.hear(0.075 * number, hold_s=0.3, frames=5, arrived=4)
    watch.hear(heard_s := 9, hold_s=3.3, frames=1, arrived=1)
    assert watch.expires_s - heard_s == pytest.approx(3.3)
