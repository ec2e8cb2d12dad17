"""Asking many routers at once, and reading their answers."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Mapping

from routerctl.control.network import LinkId, Network
from routerctl.control.tasks import for_each
from routerd import ConfigError, ControlError, StateError
from routerd.wire.v1.control_pb2 import Status

MAX_CALLS_AT_ONCE = 64
# A router whose neighbours have all lost it gets this long to answer, not the whole timeout.
PROMPT_S = 0.5

Statuses = dict[str, Status]
"""By name, for the routers that answer."""


async def survey(network: Network, names: Iterable[str] | None = None) -> Statuses:
    async def ask(name: str) -> Status | None:
        try:
            return await network.router(name).status()
        except ControlError:
            return None

    asked = network.names if names is None else names
    calls = {name: asyncio.create_task(ask(name)) for name in asked}
    try:
        while calls:
            await asyncio.wait(calls.values(), timeout=PROMPT_S)
            statuses = {n: status for n, c in calls.items() if c.done() and (status := c.result())}
            reports = [link for status in statuses.values() for link in status.links]
            lost = {link.peer for link in reports} - {link.peer for link in reports if link.hears}
            if all(call.done() or name in lost for name, call in calls.items()):
                return statuses
        return {}
    finally:
        for call in calls.values():
            call.cancel()


async def call_each(
    names: Iterable[str], call: Callable[[str], Awaitable[Status]], statuses: Statuses
) -> dict[str, Exception]:
    """Make a call to each router, bring `statuses` up to date, and return the refusals.

    A router that does not answer is taken out of `statuses`.
    """
    refusals: dict[str, Exception] = {}

    async def call_one(name: str) -> None:
        try:
            statuses[name] = await call(name)
        except ControlError:
            statuses.pop(name, None)
        except (ConfigError, StateError) as error:
            refusals[name] = error

    await for_each(list(names), call_one, MAX_CALLS_AT_ONCE)
    return refusals


def describe(refusals: Mapping[str, Exception]) -> str:
    first, *others = refusals.values()
    return f"{first} (and {len(others)} more)" if others else str(first)


def links_down(links: Iterable[LinkId], statuses: Statuses) -> set[LinkId]:
    """Return the links that are not reported up by both ends."""
    up = {(name, link.peer) for name, s in statuses.items() for link in s.links if link.up}
    return {(a, b) for a, b in links if (a, b) not in up or (b, a) not in up}
