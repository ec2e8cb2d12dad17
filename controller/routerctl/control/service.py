"""The controller as a process of its own."""

from __future__ import annotations

import asyncio
import os
import signal
from contextlib import suppress

from routerctl.control.controller import Controller
from routerctl.control.folder import try_lock
from routerctl.control.identity import record_process
from routerctl.control.live import LiveNetwork
from routerctl.control.outage import link_ids, plan_around
from routerctl.errors import InputError
from routerd.lifeline import hold_lifeline

# A larger plan takes so long to build that loading the builders makes no difference.
_MOST_NODES_TO_REHEARSE = 2000


async def serve(network: LiveNetwork, lifeline: int | None = None) -> None:
    """Control a network until it is taken down, or until SIGTERM."""
    with (network.folder.path / "controller.lock").open("ab") as lock:
        if not try_lock(lock.fileno()):
            raise InputError(f"the network in {network.folder.path} has a controller already")
        _rehearse(network)
        record_process(network.folder.path / "controller.json", os.getpid())
        run = asyncio.create_task(Controller(network, recompute=network.recomputes).run())
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, run.cancel)
        if lifeline is not None:
            hold_lifeline(lifeline, run.cancel)
        upkeep = asyncio.create_task(network.maintain())
        with suppress(asyncio.CancelledError):
            await run
        upkeep.cancel()


def _rehearse(network: LiveNetwork) -> None:
    """Load the compiled builders now, so that the first failure does not wait for them."""
    intent = network.intent()
    plan = network.plan(intent.wanted) if intent else None
    if (
        plan
        and network.links
        and network.recomputes
        and len(network.names) <= _MOST_NODES_TO_REHEARSE
    ):
        links = link_ids(plan.topology)
        plan_around(plan, {link for link in links if links[0][0] in link})
