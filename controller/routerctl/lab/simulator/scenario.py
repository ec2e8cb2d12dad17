"""What one seed plays through: an act, on a network that is drawn to suit it."""

from __future__ import annotations

import asyncio
import logging
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from random import Random

from routerctl.control.survey import survey
from routerctl.control.wiring import push_links
from routerctl.lab.simulator import acts, load
from routerctl.lab.simulator.clock import VirtualLoop
from routerctl.lab.simulator.world import World

Act = Callable[[World], Awaitable[None]]

# Seeds take these in turn.
ROTA: tuple[Act, ...] = (
    *(acts.calm, acts.one_failure, acts.outage, acts.storm, acts.hindered_healing),
    *(acts.blocked_control, acts.bad_wires, acts.outage, acts.storm, load.overload),
    *(acts.one_failure, load.vain_calls),
)
MOST_NODES = 40


@dataclass(frozen=True)
class Outcome:
    """How one seed has ended."""

    seed: int
    failure: str | None
    """The first thing that went wrong."""
    history: list[str]
    seen: Counter[str]


def act_of(seed: int) -> Act:
    return ROTA[seed % len(ROTA)]


def seeds(first: int = 0, act: str | None = None) -> Iterator[int]:
    """Count from a seed on: all, or those that play one act."""
    return (seed for seed in count(first) if act in (None, act_of(seed).__name__))


def simulate(seed: int) -> Outcome:
    """The same seed always gives the same outcome."""
    random, act = Random(seed), act_of(seed)
    failures: list[str] = []

    async def run() -> Outcome:
        def fail(failure: str) -> None:
            failures.append(failure)
            scenario.cancel()

        def on_error(_: object, context: dict[str, object]) -> None:
            fail(f"{context['message']}: {context.get('exception')!r}")

        loop = asyncio.get_running_loop()
        loop.set_exception_handler(on_error)
        world = _draw_world(random, act, fail)
        scenario = world.spawn(_play(world, act))
        with suppress(asyncio.CancelledError, Exception):  # `spawn` has reported it.
            await scenario
        loop.set_exception_handler(lambda *_: None)
        history, seen = list(world.network.history), +world.checker.seen
        world.crash_controller()
        for host in world.network.hosts.values():
            host.crash()
        return Outcome(seed, next(iter(failures), None), history, seen)

    virtual = VirtualLoop(Random(random.getrandbits(64)))
    with _without_logs(), asyncio.Runner(loop_factory=lambda: virtual) as runner:
        return runner.run(run())


def _draw_world(random: Random, act: Act, fail: Callable[[str], None]) -> World:
    """Hellos are most of a seed's cost, so they are mostly slow, and networks mostly small."""
    if act is acts.bad_wires:
        world = World(random, random.randint(3, 5), 100, fail)
        medium = world.network.medium
        medium.least_delay_s, medium.longest_delay_s = random.choice((0, 0.3, 1)), 0.002
        medium.loss = random.choice((0, 0.05, 0.2))
        return world
    is_large = random.random() < 0.06
    size = random.randint(10, MOST_NODES) if is_large else random.randint(4, 9)
    hello_ms = 1000 if is_large else random.choice((200, 500, 1000, 1000, 1000, 1000))
    world = World(random, size, 200 if act is load.overload else hello_ms, fail)
    world.network.medium.longest_delay_s = random.choice((0.002, 0.01 if is_large else 0.06))
    return world


async def _play(world: World, act: Act) -> None:
    network, medium = world.network, world.network.medium
    arrow = "→" if world.graph.directed else "–"
    arcs = world.graph.arcs(network.links).edges if world.graph.directed else network.links
    world.note(f"{act.__name__} on {' '.join(arrow.join(arc) for arc in arcs)}")
    world.note(
        f"hellos every {world.hello_s} s; wires lose {medium.loss:.0%}, "
        f"and take {medium.least_delay_s} s and up to {medium.longest_delay_s} s more"
    )
    await set_up(world)
    await act(world)


async def set_up(world: World) -> None:
    """Start the routers, and install a first plan."""
    network = world.network
    await world.boot(network.names)
    await push_links(network, await survey(network))
    if network.medium.loss:  # Links have to measure it first.
        await asyncio.sleep(2 * world.notice_s)
    await world.until(world.links_have_settled, 8 * world.notice_s, "the links never came up")
    await world.install(world.graph.plan())
    await world.until(world.has_healed, 0, "the first install has failed")


@contextmanager
def _without_logs() -> Iterator[None]:
    """A router that logs has more callbacks, which would change the story on a slow processor."""
    before = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(before)
