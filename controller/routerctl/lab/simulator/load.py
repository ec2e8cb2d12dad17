"""The acts in which searches could feed on load."""

from __future__ import annotations

import asyncio

from routerctl.lab.simulator.clock import Processor
from routerctl.lab.simulator.traffic import (
    DISCOVERY_S,
    attempt,
    require_delivery,
    require_recovery,
)
from routerctl.lab.simulator.world import World
from routerd.interface.engine import Action, Engine
from routerd.wire.v1.packet_pb2 import Packet

# By then, the round trips that a load has raised count no longer.
_LOAD_FORGOTTEN_S = 25.0


async def vain_calls(world: World) -> None:
    """A router that calls dead nodes, however many and often, starts few searches."""
    random, names = world.random, world.graph.names
    caller, neighbour = random.choice(sorted(world.graph.arcs(world.graph.links).edges))
    others = [name for name in names if name not in (caller, neighbour)]
    dead = random.sample(others, min(random.choice((1, 10, 10)), len(others)))
    for name in dead:
        world.crash(name)
    await world.until(world.links_have_settled, world.notice_s, "a failure was not noticed")
    if not world.graph.directed and random.random() < 0.2:
        await _rush_of_searches(world, caller, neighbour, dead[0])
        return
    for _ in range(32):
        for name in dead:
            world.spawn(attempt(world, (caller, name)))
        await asyncio.sleep(0.25)
    # In these 8 s, pauses that double from half a second leave room for five.
    if len(world.checker.searches) > 5 * len(dead):
        world.fail("searches for dead nodes do not back off")


async def _rush_of_searches(world: World, late: str, eager: str, dead: str) -> None:
    """While a neighbour's searches keep coming, a router whose loop is slow adds none."""

    async def search(engine: Engine) -> None:
        def start(packet: Packet, now_s: float) -> list[Action]:
            return engine.core.look_up(packet, dead, None, now_s)

        engine.plane.spawn(engine.plane.ask(start, Packet()))

    world.note(f"{eager} keeps searching, and the loop of {late} is slow")
    world.processes[late].program.processor = Processor(cost_s=0.0001, turn_s=0.1)
    for turn in range(25):
        await world.processes[eager].call(search)
        await asyncio.sleep(0.21)
        if turn == 4:
            world.spawn(attempt(world, (late, dead)))
    if any(router == late for router, _ in world.checker.searches):
        world.fail("a late router has added a search to those under way")


async def overload(world: World) -> None:
    """All routers share a processor that a burst of sends swamps. That is slow, and no failure."""
    random, network = world.random, world.network
    world.start_controller()
    await asyncio.sleep(0.5)
    before, failures = network.intent(), world.link_failures()
    share = random.uniform(0.2, 1)
    world.note(f"hellos alone take {share:.0%} of the one processor")
    processor = Processor(share * world.hello_s / (len(network.names) + 2 * len(network.links)))
    for process in world.processes.values():
        process.program.processor = processor
    pairs = random.choices(world.connected_pairs(), k=80)
    burst = world.spawn(require_delivery(world, pairs, "under overload", timeout_s=60))
    while not burst.done():
        await asyncio.sleep(world.hello_s)
        if world.link_failures() > failures or network.intent() != before:
            world.fail("a false alarm under overload")
        if len(world.checker.searches) > len(network.names):
            world.fail("overload has started an avalanche of searches")
    for process in world.processes.values():
        process.program.processor = None
    if random.random() < 0.3:
        await _return_after_load(world)


async def _return_after_load(world: World) -> None:
    """A router misses an epoch, so its packets vanish. It must not wait as it did under load."""
    network, loner = world.network, world.random.choice(world.network.names)
    world.split_off([loner])
    network.out_of_reach.add(loner)
    await asyncio.sleep(_LOAD_FORGOTTEN_S)
    world.crash_controller()
    world.note("every wire is mended")
    network.medium.cuts.clear()
    await world.until(world.links_have_settled, 8 * world.notice_s, "the links never settled")
    pairs = [pair for pair in world.connected_pairs() if pair[0] == loner]
    await require_recovery(world, pairs[:3], "after the load", DISCOVERY_S)
