"""The packets that are sent, and what is required of them."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from routerctl.lab.simulator.invariants import Journey
from routerctl.lab.simulator.world import World

Pair = tuple[str, str]

# Of more connected pairs, so many are drawn.
MOST_PAIRS = 30
TIMEOUT_S = 5.0
# Once the links have noticed a failure, until every connected pair delivers.
DISCOVERY_S = 10.0


def some_pairs(world: World, most: int = MOST_PAIRS) -> list[Pair]:
    pairs = world.connected_pairs()
    return world.random.sample(pairs, min(most, len(pairs)))


async def attempt(world: World, pair: Pair) -> None:
    """Send a packet that need not arrive."""
    await world.checker.send(*pair, timeout_s=1)


@asynccontextmanager
async def background(world: World, per_s: float, *, lossless: bool) -> AsyncIterator[None]:
    """Send between random routers meanwhile."""
    sends: list[asyncio.Task[None]] = []

    async def send(source: str, destination: str) -> None:
        journey, result = await world.checker.send(source, destination, TIMEOUT_S)
        if lossless and result.reason:
            world.fail(f"{journey} was lost ({result.reason}), and no wire or router had failed")

    async def flow() -> None:
        while True:
            await asyncio.sleep(world.random.expovariate(per_s))
            sends.append(world.spawn(send(*world.random.sample(world.graph.names, 2))))

    flowing = world.spawn(flow())
    yield
    flowing.cancel()
    if lossless:
        await asyncio.gather(*sends)


async def require_delivery(
    world: World, pairs: Sequence[Pair], when: str, timeout_s: float = TIMEOUT_S
) -> list[Journey]:
    """Each pair's first packet must arrive, and be confirmed."""
    sent = await asyncio.gather(*(world.checker.send(*pair, timeout_s) for pair in pairs))
    for journey, result in sent:
        if result.reason or not journey.has_arrived:
            world.fail(f"{when}, {journey} was lost ({result.reason})")
    return [journey for journey, _ in sent]


async def require_recovery(
    world: World, pairs: Sequence[Pair], when: str, within_s: float, every_s: float = 1.0
) -> None:
    """Each pair keeps sending, as `ping` does, and one of its packets must be confirmed in time."""
    waiting, end_s = dict.fromkeys(pairs, "no answer"), world.now_s() + within_s

    async def send(pair: Pair) -> None:
        _, result = await world.checker.send(*pair, min(within_s, 60))
        if not result.reason:
            waiting.pop(pair, None)
        elif pair in waiting:
            waiting[pair] = result.reason

    while waiting:
        if world.now_s() >= end_s:
            (a, b), reason = next(iter(waiting.items()))
            world.fail(f"{when}, {a} has not reached {b} in {within_s:.0f} s ({reason})")
        for pair in waiting:
            world.spawn(send(pair))
        await asyncio.sleep(every_s)
