"""Starting a lab, and stopping it from its recorded state alone."""

from __future__ import annotations

import os
import tempfile
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from secrets import token_hex
from typing import TYPE_CHECKING

import psutil

from routerctl.control.folder import Folder
from routerctl.control.inventory import Inventory, Secrets
from routerctl.control.live import LiveNetwork
from routerctl.control.survey import Statuses, call_each, describe, links_down
from routerctl.control.tasks import for_each
from routerctl.control.wiring import push_links, wait_until
from routerctl.errors import InputError, NetworkError
from routerctl.lab.processes import Processes
from routerctl.lab.site import CONTROLLER, Site
from routerctl.progress import Progress, quiet
from routerd.links.config import DEFAULT_HELLO_MS, HELLO_MS_RANGE
from routerd.state import StateDir
from routerd.wire.v1.state_pb2 import Settings, State

if TYPE_CHECKING:
    from routerctl.plan import Plan

TRANSPORTS = ("udp", "tcp")
ROUTER_BYTES = 40 * 1024 * 1024
# For all routers together. Larger labs slow their hellos to keep to it.
HELLOS_PER_S = 2000
# macOS sends no larger datagram unless it is told to.
LOOPBACK_UDP_MTU = 9000
DRAIN_S = 1.0
LINKS_UP_TIMEOUT_S = 60.0
_MAX_SOCKET_DIR_BYTES = 80


@dataclass(frozen=True)
class LabOptions:
    transport: str = "udp"
    recompute: bool = True
    hello_ms: int | None = None

    def __post_init__(self) -> None:
        if self.transport not in TRANSPORTS:
            raise InputError(f"the transport is udp or tcp, not {self.transport!r}")
        least, most = HELLO_MS_RANGE
        if self.hello_ms is not None and not least <= self.hello_ms <= most:
            raise InputError(f"hellos are {least} to {most:,} ms apart, not {self.hello_ms}")


def check_room(node_count: int) -> None:
    needed, free = node_count * ROUTER_BYTES, psutil.virtual_memory().available
    if needed > free:
        raise InputError(
            f"{node_count:,} routers need about {needed / 2**30:,.1f} GiB of memory, and "
            f"{free / 2**30:,.1f} GiB are free; `build` and `verify` need no routers"
        )


async def start_lab(
    path: Path, plan: Plan, options: LabOptions, progress: Progress = quiet
) -> Site:
    """Return once every router forwards. A start that fails or is cancelled undoes itself."""
    from routerctl.control.install import install  # Slow to import, and `down` does without.

    check_room(plan.topology.node_count)
    folder = Folder(path)
    folder.path.mkdir(mode=0o700, parents=True, exist_ok=True)
    processes = Processes(folder.path)
    site, is_ours = None, False
    try:
        async with folder.locked():
            if any(map(processes.find, processes.keys())):
                raise InputError(f"a lab is running in {folder.path}; `routerctl down` stops it")
            _mark_stopped(folder)
            folder.clear()
            is_ours = True
            _describe_lab(folder, plan, options)
            site = Site(LiveNetwork(folder.path), processes)
            await _launch_routers(site, progress)
            await _wire(site.network)
        installed = await install(site.network, plan, avoid_down_links=False)
        if installed.unreachable:
            raise NetworkError(f"router {installed.unreachable[0]!r} stopped answering")
        progress("Starting the controller", 0, 1)
        await site.launch_controller()
    except BaseException:
        if site:
            await site.network.close()
        if is_ours:
            await stop_lab(folder, processes)
        raise
    return site


async def stop_lab(folder: Folder, processes: Processes | None = None) -> int:
    """End what was started for a lab, and keep its logs. Return how many routers were running."""
    processes = processes or Processes(folder.path)
    try:
        if folder.inventory() is None:
            return 0
        # The controller goes first, or it would plan around the routers as they stop.
        await processes.stop([CONTROLLER], kill=True)
        async with folder.locked():
            count = await processes.stop(processes.keys())
            _mark_stopped(folder)
        return count
    finally:
        processes.close()


def _describe_lab(folder: Folder, plan: Plan, options: LabOptions) -> None:
    from routerctl.control.outage import link_ids

    names, links = plan.topology.names, sorted(set(link_ids(plan.topology)))
    is_short = len(os.fsencode(tempfile.gettempdir())) < _MAX_SOCKET_DIR_BYTES
    sockets = tempfile.mkdtemp(prefix="routerd-", dir=None if is_short else "/tmp")
    fitting_ms = max(DEFAULT_HELLO_MS, 2 * len(links) * 1000 // HELLOS_PER_S)
    inventory = Inventory(
        id=token_hex(8),
        controls={name: f"unix:{sockets}/{number}" for number, name in enumerate(names)},
        endpoints=dict.fromkeys(names, "127.0.0.1:0"),
        links=links,
        transport=options.transport,
        mtu=LOOPBACK_UDP_MTU if options.transport == "udp" else 0,
        hello_ms=options.hello_ms or min(fitting_ms, HELLO_MS_RANGE[1]),
        drain_s=DRAIN_S,
        recompute=options.recompute,
        socket_dir=sockets,
    )
    try:
        folder.save_inventory(inventory)
    except OSError:
        Path(sockets).rmdir()
        raise
    folder.save_secrets(Secrets())


async def _launch_routers(site: Site, progress: Progress) -> None:
    network, started = site.network, 0

    async def launch(name: str) -> None:
        nonlocal started
        state, tokens = State(settings=Settings(name=name)), network.secrets.tokens_of(name)
        StateDir(site.state_dir(name)).create(state, tokens)
        await site.launch_router(name)
        started += 1
        progress("Starting routers", started, len(network.names))

    await for_each(network.names, launch, at_once=2 * (os.cpu_count() or 1))


async def _wire(network: LiveNetwork) -> None:
    """Have each router take a free port, then tell its neighbours, and wait for the links."""
    inventory = network.inventory
    statuses: Statuses = {}
    refusals = await call_each(
        network.names,
        lambda n: network.router(n).set_links(inventory.listening_config(n)),
        statuses,
    )
    if refusals:
        raise NetworkError(describe(refusals))
    if lost := [name for name in network.names if name not in statuses]:
        raise NetworkError(f"router {lost[0]!r} stopped answering")
    endpoints = {n: statuses[n].udp_listen or statuses[n].tcp_listen for n in network.names}
    network.inventory = replace(inventory, endpoints=endpoints)
    network.folder.save_inventory(network.inventory)
    await push_links(network, statuses)
    if not await wait_until(
        network, lambda s: not links_down(network.links, s), LINKS_UP_TIMEOUT_S
    ):
        raise NetworkError(f"not all links came up; the routers' logs are in {network.folder.path}")


def _mark_stopped(folder: Folder) -> None:
    inventory = folder.inventory()
    if inventory and inventory.is_running:
        for control in inventory.controls.values():
            socket = Path(control.removeprefix("unix:"))
            if socket.is_socket():
                socket.unlink()
        with suppress(OSError):
            Path(inventory.socket_dir).rmdir()
        folder.save_inventory(replace(inventory, is_running=False))
