"""A lab that runs, as any process can find it from its folder: its routers, and their faults."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

from routerctl.control.identity import recorded_process
from routerctl.control.live import LiveNetwork
from routerctl.control.network import link_id
from routerctl.control.survey import Statuses, links_down, survey
from routerctl.control.wiring import push_links, wait_until
from routerctl.errors import InputError
from routerctl.lab.processes import Processes
from routerd import ControlError

CONTROLLER = "controller"
# Beyond the time that hellos need, for a machine that is busy.
_PATIENCE_S = 10.0


class Site:
    def __init__(self, network: LiveNetwork, processes: Processes | None = None) -> None:
        self.network = network
        self.processes = processes or Processes(network.folder.path)
        # Names may hold anything, so files go by number.
        self._keys = {name: str(number) for number, name in enumerate(network.names)}

    def state_dir(self, name: str) -> Path:
        return self.network.folder.path / "routers" / self._keys[name]

    async def launch_router(self, name: str) -> None:
        folder, control = self.state_dir(name), self.network.inventory.controls[name]

        async def answers() -> bool:
            try:
                status = await self.network.router(name).status()
            except ControlError:
                return False
            process = self.processes.find(self._keys[name])
            return process is not None and process.pid == status.pid

        # The name is stored in the folder already, since it may hold what no argument can.
        args = ["routerd", f"--state-dir={folder}", f"--control={control}"]
        await self.processes.start(
            self._keys[name], f"router {name!r}", args, folder / "log", answers
        )

    async def launch_controller(self) -> None:
        folder = self.network.folder.path

        async def watches() -> bool:
            return recorded_process(folder / "controller.json") is not None

        args, log = ["routerctl", "controller", f"--net={folder}"], folder / "controller.log"
        await self.processes.start(CONTROLLER, "the controller", args, log, watches)

    async def kill(self, *names: str) -> None:
        """End routers as `kill -9` does."""
        await self.processes.stop([self._keys[name] for name in names], kill=True)

    async def start(self, name: str) -> None:
        """Start a router again from its own state, unless it runs, and wait for its links."""
        network = self.network
        async with network.locked():
            if self.processes.find(self._keys[name]):
                return
            sockets = Path(network.inventory.socket_dir)
            sockets.mkdir(mode=0o700, exist_ok=True)  # After a reboot it is gone.
            if sockets.lstat().st_uid != os.getuid():
                raise InputError(f"{sockets} is another user's now; take the lab down and up")
            await self.launch_router(name)
            await push_links(network, await survey(network, [name]))
        for a, b in network.inventory.links_of[name]:
            await self._await_link(a, b)

    async def set_cut(self, a: str, b: str, *, cut: bool) -> None:
        """Cut a link's wire or mend it, and wait until its routers have noticed."""
        network, link = self.network, link_id(a, b)
        if link not in network.links:
            raise InputError(f"no link joins {a!r} and {b!r}")
        async with network.locked():
            cuts = {*network.inventory.cuts, link} if cut else {*network.inventory.cuts} - {link}
            network.inventory = replace(network.inventory, cuts=sorted(cuts))
            network.folder.save_inventory(network.inventory)
            await push_links(network, await survey(network, link))
        await self._await_link(*link)

    async def _await_link(self, a: str, b: str) -> None:
        inventory = self.network.inventory

        def is_settled(statuses: Statuses) -> bool:
            if (a, b) not in inventory.cuts:
                return len(statuses) < 2 or not links_down([(a, b)], statuses)
            return not any(k.up for s in statuses.values() for k in s.links if k.peer in (a, b))

        await wait_until(self.network, is_settled, inventory.hold_s + _PATIENCE_S, (a, b))
