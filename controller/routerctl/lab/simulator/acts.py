"""The stories that a seed can tell. Each begins with a healthy network and no controller."""

from __future__ import annotations

import asyncio
from math import inf

from routerctl.control.damping import LONGEST_HOLD_S
from routerctl.control.lock import OVERDUE_S
from routerctl.lab.simulator.clock import Processor
from routerctl.lab.simulator.traffic import (
    DISCOVERY_S,
    attempt,
    background,
    require_delivery,
    require_recovery,
    some_pairs,
)
from routerctl.lab.simulator.world import World

# Once the links have noticed a failure, until a controller has planned it out.
HEALING_S = 10.0
# After a storm, searches have backed off, links are held down, and calls are timing out.
LATE_DISCOVERY_S, LATE_HEALING_S = 20.0, LONGEST_HOLD_S + 30
# Senders that have found link paths try the tables again within this time.
_PATHS_END_S = 5.0


async def calm(world: World) -> None:
    """While wires and routers hold, no install loses a packet, whatever befalls its command."""
    random = world.random
    world.network.medium.duplication = 0.05
    world.start_controller()
    async with background(world, 15, lossless=True):
        for _ in range(2):
            world.set_trap(
                random.choice((*["controller crashes"] * 2, "command is suspended", None))
            )
            installs = [world.install() for _ in range(random.choice((1, 1, 2)))]
            await asyncio.wait(installs, timeout=random.uniform(1.5, 3))
            world.set_trap(None)
            world.resume_commands()
            await asyncio.wait(installs)
            await asyncio.sleep(random.choice((0, 0, 0.5)))
            world.start_controller()
        await world.until(world.has_healed, HEALING_S, "an install was never finished")
    if refusals := [why for why in world.refusals if "was suspended" not in why]:
        world.fail(f"a healthy network has refused an install: {refusals[0]}")
    if world.checker.searches:
        world.fail("a healthy network has started a search")


async def one_failure(world: World) -> None:
    """With no controller, the tables alone carry on around a silent cut or a dead node."""
    random, graph = world.random, world.graph
    await require_delivery(world, some_pairs(world, 12), "before any fault")
    if graph.directed or random.random() < 0.4:
        world.cut(random.choice(graph.links))
    else:
        random.choice((world.crash, world.hang))(random.choice(graph.names))
    await world.until(world.links_have_settled, world.notice_s, "a failure was not noticed")
    live = len(world.processes)
    if len(world.connected_pairs()) < live * (live - 1):  # The directory may be out of reach.
        await require_recovery(world, some_pairs(world), "after one failure", DISCOVERY_S)
        return
    # An echo that met the failure before the links had noticed it rightly leads to a search.
    is_finding = any(each.engine.resolver.is_finding for each in world.processes.values())
    has_only_tables = not (graph.directed or is_finding or world.checker.searches)
    journeys = await require_delivery(world, some_pairs(world), "after one failure")
    if has_only_tables and (world.checker.searches or any(j.by_link_path for j in journeys)):
        world.fail("after one failure, the tables alone were not enough")


async def outage(world: World) -> None:
    """With no controller, link paths join whoever is connected, in whatever epoch."""
    random, names = world.random, world.graph.names
    if random.random() < 0.3:
        await world.drain({drained := random.choice(names)})
        await attempt(world, (random.choice([n for n in names if n != drained]), drained))
    absent = random.sample(names, random.choice((0, 0, 1, 2)))
    if absent:
        for name in absent:
            world.crash(name)
        await world.until(world.links_have_settled, world.notice_s, "a failure was not noticed")
        await world.install(world.graph.plan())
    acquainted = some_pairs(world, 8)
    await require_recovery(world, acquainted, "before the outage", DISCOVERY_S)
    await world.boot(absent)
    for _ in range(random.randint(not absent, 2 + len(names) // 8)):
        _break_something(world)
    # A link that is cut one way before both ends have heard each other has eight hold times.
    is_starting = any(name in absent for cut in world.network.medium.cuts for name in cut)
    within_s = world.notice_s + is_starting * 24 * world.hello_s
    await world.until(world.links_have_settled, within_s, "a failure was not noticed")
    for pair in acquainted:  # Even those that are parted, whose packets must not loop.
        world.spawn(attempt(world, pair))
    await require_recovery(world, some_pairs(world), "with no controller", DISCOVERY_S)


async def blocked_control(world: World) -> None:
    """Routers that the controller cannot call stay in the plan, and a failure parts nobody."""
    random, network = world.random, world.network
    world.start_controller()
    await asyncio.sleep(0.5)
    before = network.intent()
    for name in random.sample(network.names, random.randint(1, len(network.names) // 2)):
        world.block_control(name)
    world.crash_controller()  # The next one finds out sooner than an open call would.
    world.start_controller()
    await asyncio.sleep(random.uniform(6, 12))
    if network.intent() != before:
        world.fail("the controller has planned out a router that works")
    _break_something(world)
    await asyncio.sleep(world.notice_s + random.uniform(0, 6))
    await require_recovery(world, some_pairs(world), "with control blocked", DISCOVERY_S)


async def hindered_healing(world: World) -> None:
    """A full disk, a hung router or a held lock keeps no failure from being planned out."""
    random, names, within_s = world.random, world.graph.names, world.notice_s + HEALING_S
    world.start_controller()
    match random.randrange(7):
        case 0 | 1:
            for name in random.sample(names, 2):
                world.fill_disk(name)
        case 2:
            world.keep_lock()
            within_s += OVERDUE_S
        case fault:
            world.set_trap("router hangs" if fault < 5 else "command is suspended")
            world.install()
    await asyncio.sleep(random.uniform(0.5, 2))
    world.set_trap(None)
    _break_something(world)
    await _require_healing(world, within_s, "a failure was not planned out")
    world.resume_commands()
    await asyncio.sleep(0.5)
    await _require_healing(world, HEALING_S, "a command that was resumed has undone the healing")
    await require_delivery(world, some_pairs(world, 12), "after healing")


async def bad_wires(world: World) -> None:
    """Delay, steady loss and lateness raise no false alarm, and a cut is still noticed in time."""
    random, network, medium = world.random, world.network, world.network.medium
    late = world.processes[random.choice(network.names)] if random.random() < 0.3 else None
    if late:
        world.note(f"the loop of {late.host.name} is slow")
        late.program.processor = Processor(turn_s=0.6 * world.hello_s)
    world.start_controller()
    before, failures = network.intent(), world.link_failures()
    wires_s = 2 * len(network.names) * medium.least_delay_s
    # Under loss, a look-up may get through once in three tries, each of which takes a round trip.
    within_s = (DISCOVERY_S + 4 * wires_s) * (5 if medium.loss else 1)
    await require_recovery(world, some_pairs(world, 4), "on bad wires", within_s, every_s=0.2)
    await asyncio.sleep(10 * world.hello_s)
    if world.link_failures() > failures or network.intent() != before:
        world.fail("a false alarm on bad wires")
    if not medium.loss and len(world.checker.searches) > len(network.names):
        world.fail("slow wires have started an avalanche of searches")
    world.crash_controller()
    if random.random() < 0.5:
        world.move(random.choice(network.names))
        await asyncio.sleep(world.notice_s)
        await world.until(world.links_have_settled, 2 + wires_s, "a new address was not followed")
        return
    a, b = random.choice(network.links)
    world.note(f"cut {a} – {b}")
    medium.cuts |= {(a, b), (b, a)}
    # A late timer may leave hellos unread, and so waits for up to three more. A slow loop also
    # sends no extra hellos, so that loss calls for a longer wait.
    hellos = 4 if not late else 15 if medium.loss else 9
    limit_s = hellos * world.hello_s + medium.least_delay_s + medium.longest_delay_s
    await world.until(world.links_have_settled, limit_s, "on bad wires, a cut was noticed late")


async def storm(world: World) -> None:
    """Faults of every kind. Those that last are left in place, and then mended in two steps."""
    random, network = world.random, world.network
    world.start_controller()
    network.medium.loss = random.choice((0, 0, 0.02, 0.1, 0.25))
    async with background(world, 4 / world.hello_s, lossless=False):
        for _ in range(random.randint(6, 14)):
            await _any_fault(world)
            await asyncio.sleep(random.expovariate(1 / world.hello_s))
    world.set_trap(None)
    network.medium.loss = 0
    random.choice((world.start_controller, world.crash_controller))()
    world.note("the storm is over")
    await world.until(world.links_have_settled, 8 * world.notice_s, "the links never settled")
    await require_recovery(world, some_pairs(world), "after the storm", LATE_DISCOVERY_S)
    if random.random() < 0.5:
        return
    world.note("the controller reaches every router")
    network.out_of_reach.clear()
    await world.boot(network.names[:1])
    world.start_controller()
    if random.random() < 0.5:
        world.note("all is mended")
        network.medium.cuts.clear()
        world.resume_commands()
        await world.boot(network.names)
    await _require_healing(world, LATE_HEALING_S, "the damage was never planned out, or back in")
    await asyncio.sleep(_PATHS_END_S)
    for journey in await require_delivery(world, some_pairs(world), "after healing"):
        if journey.bypassed:
            world.fail(f"after healing, {journey} still took a bypass")


def _break_something(world: World) -> None:
    """One router always stays, for the controller to talk to."""
    random, names = world.random, list(world.processes)
    if len(names) < 2 or random.random() < 0.4:
        world.cut(random.choice(world.graph.links))
    else:
        random.choice((world.crash, world.crash, world.hang))(random.choice(names))


async def _any_fault(world: World) -> None:
    random, network = world.random, world.network
    name = random.choice(network.names)
    match random.randrange(16):
        case 0 | 1 | 2 | 3:
            _break_something(world)
        case 4:
            world.note("every wire is mended")
            network.medium.cuts.clear()
        case 5:
            side = random.sample(network.names, len(network.names) // 2)
            world.split_off(side)
            if random.random() < 0.5:
                network.out_of_reach.update(side)
        case 6 | 7:
            world.note("every router and command runs")
            world.resume_commands()
            await world.boot(network.names)
        case 8:
            world.crash_controller()
        case 9:
            world.start_controller()
        case 10 | 11 | 12:
            random.choice((world.fill_disk, world.block_control, world.move))(name)
        case _:
            faults = (
                "router crashes",
                "router hangs",
                "controller crashes",
                "command is suspended",
            )
            world.set_trap(random.choice(faults))
            world.install()


async def _require_healing(world: World, within_s: float, otherwise: str) -> None:
    """It must last, so that no news and no command can still be under way."""
    since_s = inf

    def has_lasted() -> bool:
        nonlocal since_s
        is_well = world.has_healed() and world.links_have_settled()
        since_s = min(since_s, world.now_s()) if is_well else inf
        return world.now_s() - since_s >= 1

    await world.until(has_lasted, within_s + 1, otherwise)
