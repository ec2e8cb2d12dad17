"""A quick share of the simulator's seeds, and proof that it notices a missing safeguard."""

import asyncio
import os
import re
import subprocess
import sys
from collections import Counter
from contextlib import nullcontext
from copy import copy
from functools import cache
from itertools import islice
from math import inf
from random import Random

import pytest

from routerctl.control import controller, lock, reconciler, survey
from routerctl.control.network import Intent
from routerctl.control.reconcile import Run, observe
from routerctl.control.tasks import for_each
from routerctl.lab.simulator.hosts import Process
from routerctl.lab.simulator.network import SimulatedNetwork
from routerctl.lab.simulator.scenario import ROTA, seeds, set_up, simulate
from routerctl.lab.simulator.world import STEPS, World
from routerd.core import forward, link_paths, router, searches
from routerd.links import link, liveness, manager, sealing
from routerd.runtime import data_plane, destination, engine, finder, names, timing
from routerd.wire.v1.packet_pb2 import STEP_PATH
from tests.router.test_links import on_virtual_clock

MOST_SEEDS_TO_NOTICE = 100
COMMAND = [sys.executable, "-m", "routerctl.lab.simulator"]

RARE_SEEDS = {
    "a link returns with the round trip of a load": 5661,
    "a search is started under a load that then ends": 10_437,
    "a router that has hung on a lossy wire asks for a grace": 7280,
}

unharmed = cache(simulate)


def test_the_quick_seeds_pass_and_reach_the_rare_cases():
    seen = Counter()
    for seed in range(2 * len(ROTA)):
        outcome = unharmed(seed)
        assert outcome.failure is None, f"python -m routerctl.lab.simulator --seed {seed}"
        seen += outcome.seen
    assert seen.keys() >= {"arrived", "bypassed", "search", "link_down", "unknown_name"}
    assert seen.keys() >= {"hop of a repair", "hop of a link path", "a router hangs"}


@pytest.mark.parametrize("seed", RARE_SEEDS.values(), ids=RARE_SEEDS)
def test_a_rare_case_passes(seed):
    assert unharmed(seed).failure is None


@pytest.mark.parametrize("step", STEPS)
@on_virtual_clock
async def test_a_trap_can_spring_at_each_step_of_an_install(step):
    world = World(Random(0), 4, 200, pytest.fail)
    await set_up(world)
    for fault in ("controller crashes", "router crashes"):
        world.set_trap(fault, step, times=1)
        await asyncio.wait([world.install(world.graph.plan())])
        assert world.checker.seen[f"{fault}: {step}"] == 1


def test_a_seed_replays_exactly_in_another_process():
    command = [*COMMAND, "--seed", "3"]
    environment = os.environ | {"PYTHONHASHSEED": "1"}
    told = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    history = unharmed(3).history
    assert len(history) > 10
    assert told.stdout.splitlines()[: len(history)] == history


def test_jobs_share_the_seeds_of_an_act():
    command = [*COMMAND, "--act", "vain_calls", "--count", "5", "--jobs", "2"]
    told = subprocess.run(command, capture_output=True, text=True, check=True)
    assert told.stdout.endswith("5 passed, 0 failed\n")


UNPROVOKED = "no wire or router had failed"
SEARCH = "healthy network has started a search"
WRONG_WAY = "not on the route|wrong delivery|no link of the packet's epoch"


def route_by_the_active_epoch(core, data, pass_on=router.Core.pass_on):
    core = copy(core)
    core.epochs = dict.fromkeys(core.epochs, core.active)
    return pass_on(core, data)


def store_no_table(process, state, save=Process.save):
    if not state.configs:
        save(process, state)


def hear_for_ever(self, *others, hear=link.Link._hear):
    self._their_hello.hold_ms = 10**9
    hear(self, *others)


def unmark_at_the_end(header, follow=forward._follow_bypass):
    header.bypassed = len(header.bypass) > 1
    return follow(header)


def leave_a_bypass_for_a_shortcut(table, header, up):
    if not (header.bypass and forward._shortcut(table, copy(header), header.destination)):
        return forward.forward(table, header, up)
    header.bypassed = False
    del header.bypass[:]
    peer = forward.forward(table, header, up)
    header.bypassed = True
    return peer


def nest_bypasses(table, header, hop, up, start=forward._start_bypass):
    return start(table, header, (hop[0], STEP_PATH, hop[2]), up)


def forget_searches(self, *others, admit=searches.Searches.admit):
    self._seen.clear()
    admit(self, *others)


async def stage_and_activate(run, names, plan, epoch, stage=Run.stage, **options):
    async def both(name):
        await stage(run, [name], plan, epoch, **options)
        await run.activate([name], epoch)

    await for_each(names, both, len(names))


async def only_heal(network, statuses, goal=None, reconcile=controller.reconcile, **options):
    seen = observe(network, statuses)
    if goal and reconciler.intent_for(goal, seen) != seen.intent:
        await reconcile(network, statuses, goal, **options)


def store_or_refuse(self, core, links, volatile=False, save=engine.Engine._save):
    return save(self, core, links)


def stay_put(self, frames, via=None, receive=manager.LinkManager.receive):
    return receive(self, frames)


def search_at_once(monkeypatch):
    monkeypatch.setattr(finder.Finder, "_silence_s", lambda _: 0.3)
    monkeypatch.setattr(finder.Finder, "_is_only_slow", lambda _: False)


def open_all_links(monkeypatch):
    for module in (link_paths, searches):
        monkeypatch.setattr(module, "may_carry_data", lambda *_: True)


def ignore_lateness(monkeypatch):
    monkeypatch.setattr(liveness, "MAX_REPRIEVES", 0)
    monkeypatch.setattr(manager, "MAX_GRACE_S", 0)


def replacing(owner, name, replacement):
    return lambda monkeypatch: monkeypatch.setattr(owner, name, replacement)


NOT_REACHED = "has not reached"

# For each safeguard: how it is broken, the act that shows it, and what the simulator then says.
SABOTAGE = {
    "a packet is routed by its own epoch": (
        replacing(router.Core, "pass_on", route_by_the_active_epoch),
        "calm", f"{WRONG_WAY}|a loop|{UNPROVOKED}",
    ),
    "a label ends with its epoch": (
        replacing(names.Resolver, "_is_current", lambda *_: True), "calm", f"stale_epoch|{SEARCH}",
    ),
    "a change is stored first": (
        replacing(Process, "save", store_no_table), "outage", "has forgotten",
    ),
    "a frame opens only once": (
        replacing(sealing.LinkKeys, "_was_awaited", lambda *_: True), "calm", "duplicated",
    ),
    "a link is up only if both ends hear": (
        replacing(link.Link, "up", property(lambda self: self.hears)), "one_failure", "not noticed",
    ),
    "silence takes a link down": (
        replacing(link.Link, "_hear", hear_for_ever), "one_failure", "not noticed",
    ),
    "a bypassed packet is marked": (
        replacing(forward, "_follow_bypass", unmark_at_the_end),
        "one_failure", f"{WRONG_WAY}|a loop",
    ),
    "a bypassed packet takes no shortcut": (
        replacing(router, "forward", leave_a_bypass_for_a_shortcut),
        "one_failure", "a loop|after one failure",
    ),
    "a remembered hop ends with its link": (
        replacing(data_plane.DataPlane, "_link_changed", lambda plane: plane._on_link_change()),
        "one_failure", "after one failure",
    ),
    "bypasses never nest": (replacing(forward, "_start_bypass", nest_bypasses), "outage", "a loop"),
    "a search is passed on once": (
        replacing(searches.Searches, "admit", forget_searches), "outage", "one search",
    ),
    "all stage before any activates": (
        replacing(Run, "stage", stage_and_activate), "calm", f"{UNPROVOKED}|{SEARCH}",
    ),
    "the old epoch drains": (
        replacing(reconciler, "drained_at_s", lambda *_: 0), "calm", f"{UNPROVOKED}|{SEARCH}",
    ),
    "a broken-off install is finished": (
        replacing(controller, "reconcile", only_heal), "calm", f"never finished|{UNPROVOKED}",
    ),
    "one install runs at a time": (
        replacing(SimulatedNetwork, "locked", lambda *_: nullcontext()),
        "calm", f"never finished|refused an install|{UNPROVOKED}",
    ),
    "what is down is planned out": (
        replacing(reconciler, "failed_links", lambda *_: set()),
        "hindered_healing", "not planned out",
    ),
    "the trees lead around a dead node": (
        replacing(forward, "plan_repair", lambda *_: None), "one_failure", "after one failure",
    ),
    "a search finds a link path": (
        replacing(finder.Finder, "_discover", lambda _: asyncio.sleep(1)), "outage", NOT_REACHED,
    ),
    "a search tries the links that failed": (
        replacing(Intent, "standby", lambda *_: {}), "outage", NOT_REACHED,
    ),
    "a link path obeys one-way links": (open_all_links, "outage", "against a one-way link"),
    "a link path avoids drained routers": (
        replacing(Intent, "drained_links", lambda *_: frozenset()), "outage", "drained router",
    ),
    "searches back off": (
        replacing(destination, "LONGEST_SEARCH_PAUSE_S", 0), "vain_calls", "do not back off",
    ),
    "searches keep to a budget": (
        replacing(searches.Searches, "next_start_s", lambda *_: 0), "vain_calls", "its budget",
    ),
    "a search waits for a slow network": (search_at_once, "overload", "avalanche"),
    "a late router lets the searches of others go first": (
        replacing(finder.Finder, "_defer", lambda _: asyncio.sleep(0)), "vain_calls", "has added",
    ),
    "a load that is over is forgotten": (
        replacing(timing.NetworkRoundTrip, "_fade", lambda *_: None), "overload", "after the load",
    ),
    "a late router is patient, and asks for patience": (ignore_lateness, "overload", "false alarm"),
    "hellos adapt to loss": (
        replacing(liveness.Liveness, "longest_pause_s", lambda *_: inf),
        "bad_wires", "false alarm|noticed late",
    ),
    "a router warns that its extra hellos fall behind": (
        replacing(liveness.Liveness, "warnings", lambda *_: 0), "bad_wires", "false alarm",
    ),
    "a link follows its peer's address": (
        replacing(manager.LinkManager, "receive", stay_put), "bad_wires", "not followed",
    ),
    "a silent router is heard through its neighbours": (
        replacing(reconciler, "links_failed", survey.links_down),
        "blocked_control", "planned out a router that works",
    ),
    "a recovery connects no fewer pairs": (
        replacing(reconciler, "does_harm", lambda *_: False), "blocked_control", "does harm",
    ),
    "a full disk runs from memory": (
        replacing(engine.Engine, "_save", store_or_refuse), "hindered_healing", "not planned out",
    ),
    "a suspended command loses the lock": (
        replacing(lock, "SUSPENDED_S", inf), "hindered_healing", "not planned out",
    ),
    "an endless command loses the lock": (
        replacing(lock, "OVERDUE_S", inf), "hindered_healing", "not planned out",
    ),
    "a hung router is not waited for": (
        replacing(survey, "_POLL_S", 60), "hindered_healing", "not planned out",
    ),
}  # fmt: skip
# Few seeds need these. To start at one that did saves time, and is not needed to pass.
FIRST_SEED = {
    "a packet is routed by its own epoch": 120,
    "a frame opens only once": 36,
    "a bypassed packet takes no shortcut": 82,
    "a remembered hop ends with its link": 22,
    "bypasses never nest": 26,
    "all stage before any activates": 60,
    "the old epoch drains": 36,
    "the trees lead around a dead node": 82,
    "searches keep to a budget": 191,
    "a late router is patient, and asks for patience": 45,
    "hellos adapt to loss": 54,
    "a router warns that its extra hellos fall behind": 10_638,
    "a full disk runs from memory": 196,
    "an endless command loses the lock": 148,
}


@pytest.mark.patches_hot_code
@pytest.mark.parametrize("safeguard", SABOTAGE)
def test_the_simulator_fails_without_each_safeguard(safeguard, monkeypatch):
    """Any seed may bring the complaint, as long as it passes with the safeguard in place."""
    sabotage, act, complaint = SABOTAGE[safeguard]
    others = []
    for seed in islice(seeds(FIRST_SEED.get(safeguard, 0), act), MOST_SEEDS_TO_NOTICE):
        with monkeypatch.context() as patch:
            sabotage(patch)
            failure = simulate(seed).failure
        if failure and re.search(complaint, failure) and not unharmed(seed).failure:
            return
        others += filter(None, [failure])
    pytest.fail(f"no seed has complained of {complaint!r}; other failures: {others[:3]}")
