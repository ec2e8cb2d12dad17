"""A real network: its folder, and connections to its routers."""

from __future__ import annotations

import asyncio
import logging
import os
import resource
from collections import Counter
from collections.abc import AsyncIterator, Hashable
from contextlib import asynccontextmanager, suppress
from random import Random
from typing import TYPE_CHECKING, Self

from routerctl.control.events import EventLog
from routerctl.control.folder import Folder
from routerctl.control.network import Intent, Network, NetworkGoneError
from routerctl.errors import InputError, NetworkError, did_you_mean
from routerd.api.client import Client
from routerd.logs import Journal
from routerd.wire.v1.link_config_pb2 import LinkConfig

if TYPE_CHECKING:
    from routerctl.plan import Plan

# Beside those that the intent names. A packet may be judged a few epochs after it was sent.
KEPT_PLANS = 8
_BAD_NEWS = ("failed", "link_down", "node_down")


class LiveNetwork(Network):
    """A lab's. For real hosts, `hosts.network` replaces all that depends on the inventory."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.folder = Folder(path)
        self.events = EventLog(self.folder.path)
        self.logged: Counter[str] = Counter()
        """How many events of each kind this object has logged."""
        self._journal = Journal(logging.getLogger("routerctl.events"))
        self.random = Random()
        self._clients: dict[str, Client] = {}
        self._plans: dict[bytes, Plan] = {}  # The oldest first.
        self._open()
        _allow_open_files(3 * len(self.names) + 512)

    def _open(self) -> None:
        self.inventory = self.folder.running_inventory()
        self.secrets = self.folder.secrets()
        self.id, self.drain_s = self.inventory.id, self.inventory.drain_s
        self.names, self.links = list(self.inventory.controls), self.inventory.links
        self._members = set(self.names)

    def reload(self) -> bool:
        """Read what others have changed. Return False if the network is gone."""
        inventory = self.folder.inventory()
        if inventory is None or inventory.id != self.id or not inventory.is_running:
            return False
        self.inventory, self.secrets = inventory, self.folder.secrets()
        self.drain_s = inventory.drain_s
        return True

    @property
    def recomputes(self) -> bool:
        """Whether plans leave out what has failed."""
        return self.inventory.recompute

    @property
    def hold_s(self) -> float:
        return self.inventory.hold_s

    async def maintain(self) -> None:
        """Do what else a controller must do for this kind of network, for as long as it runs."""

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def close(self) -> None:
        await asyncio.gather(*(client.close() for client in self._clients.values()))

    def name(self, node: Hashable) -> str:
        """Return a router's name, or raise InputError with the names that are like it."""
        name = str(node)
        if name not in self._members:
            raise InputError(f"no node is named {name!r}{did_you_mean(name, self.names)}")
        return name

    def router(self, name: str) -> Client:
        if name not in self._clients:
            control, token = self.inventory.controls[name], self.secrets.tokens_of(name).admin
            self._clients[name] = Client(control, name, token)
        return self._clients[name]

    def link_config(self, name: str) -> LinkConfig:
        return self.inventory.link_config(name, self.secrets)

    @asynccontextmanager
    async def locked(self) -> AsyncIterator[None]:
        gone = NetworkGoneError(f"the network in {self.folder.path} has been taken down")
        if not self.folder.path.is_dir():
            raise gone
        async with self.folder.locked():
            if not self.reload():
                raise gone
            yield

    def intent(self) -> Intent | None:
        return self.folder.intent()

    def commit(self, intent: Intent) -> None:
        self.folder.save_intent(intent)
        named = {d.hex() for d in (intent.wanted, intent.previous, intent.running) if d}
        with suppress(OSError):  # The intent stands, even if old plans must stay.
            files = sorted((self.folder.path / "plans").glob("*.plan"), key=os.path.getmtime)
            for file in [file for file in files if file.stem not in named][:-KEPT_PLANS]:
                file.unlink()

    def plan(self, digest: bytes) -> Plan | None:
        from routerctl.plan import Plan  # Slow to import, and `status` does without.

        if digest not in self._plans:
            if not (file := self.folder.path / "plans" / f"{digest.hex()}.plan").exists():
                return None
            self._plans[digest] = Plan.open(file)
            if len(self._plans) > KEPT_PLANS:
                del self._plans[next(iter(self._plans))]
        return self._plans[digest]

    def running_plan(self) -> Plan:
        intent = self.intent()
        if plan := self.plan(intent.running) if intent else None:
            return plan
        raise NetworkError(f"{self.folder.path} holds no plan: `routerctl install` one")

    def keep(self, plan: Plan) -> None:
        file = self.folder.path / "plans" / f"{plan.digest.hex()}.plan"
        file.parent.mkdir(exist_ok=True)
        if file.exists():
            file.touch()
        else:
            plan.save(file)

    def log(self, kind: str, text: str, **facts: object) -> None:
        self.events.add(kind, text, **facts)
        self.logged[kind] += 1
        self._journal.add(
            logging.WARNING if kind in _BAD_NEWS else logging.INFO, kind, text, **facts
        )


def _allow_open_files(count: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < count:
        with suppress(ValueError, OSError):
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (count if hard < 0 else min(count, hard), hard)
            )
