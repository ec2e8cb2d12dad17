"""The controller: it watches every router, and keeps a plan installed for what works."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache

from routerctl.control.damping import Damper
from routerctl.control.network import LinkId, Network, NetworkGoneError, PackApi, link_id
from routerctl.control.reconcile import HeldError, goal_of, reconcile
from routerctl.control.reconciler import Goal
from routerctl.control.survey import describe, survey
from routerctl.errors import InputError, NetworkError
from routerd import ControlError
from routerd.interface import MAX_WAIT_S
from routerd.wire.v1.control_pb2 import Status

# One failure is reported by several routers, so the first report waits for the others.
GATHER_S = 0.05
WATCH_S = 10.0
# A large network is asked less often, or its controller would never be idle.
WATCHES_PER_S = 15
SURVEYED_PER_S = 100
REDIAL_S = 0.25
FIRST_RETRY_S = 0.25
LAST_RETRY_S = 8.0


class Controller:
    """Watches the routers, damps their links, and reconciles whenever there is news."""

    def __init__(self, network: Network, *, recompute: bool = True) -> None:
        """Without `recompute` it plans nothing out, but still logs, and helps routers catch up."""
        self._network, self._recompute = network, recompute
        self._trouble: str | None = "the controller is starting"
        self._loop = asyncio.get_running_loop()
        self._damper = Damper()
        self._news = asyncio.Event()
        self._change = asyncio.Event()  # News of a link or a router that has come or gone.
        self.unsaved: set[str] = set()
        """The routers that run their configs from memory."""
        self._watchers: dict[str | PackApi, asyncio.Task[None]] = {}
        self._watch_s = min(max(WATCH_S, len(network.names) / WATCHES_PER_S), MAX_WAIT_S)
        self._round_s = max(self._watch_s, len(network.names) / SURVEYED_PER_S)
        # Whether each router reports each of its peers up, or None if it does not answer.
        self._seen: dict[str, dict[str, bool] | None] = {}
        self._links_of: dict[str, list[LinkId]] = {}
        self._members: tuple[list[str], list[LinkId]] = [], []
        self._planned: frozenset[LinkId] = frozenset()  # A plan need not use every link.

    async def run(self) -> None:
        """Return once the network has been taken down."""
        self._network.log("controller_started", "the controller has started")
        try:
            self._follow_members()
            await self._steer()
        finally:
            for watcher in self._watchers.values():
                watcher.cancel()
            await asyncio.gather(*self._watchers.values(), return_exceptions=True)

    def routers_up(self) -> dict[str, bool]:
        """Return whether each router answers. Those not yet asked are left out."""
        return {name: peers is not None for name, peers in self._seen.items()}

    def links_up(self) -> dict[LinkId, bool]:
        asked = (link for link in self._network.links if all(end in self._seen for end in link))
        return {link: not self._damper.is_down(link) for link in asked}

    @property
    def trouble(self) -> str | None:
        """Why the routers may not run what they should, or None after a round that went well."""
        holder = self._network.waiting_for
        return f"waiting for the network's lock, held by {holder}" if holder else self._trouble

    async def _steer(self) -> None:
        retry_s, failing_since_s = FIRST_RETRY_S, self._loop.time()
        while True:
            self._news.clear()
            self._change.clear()
            started_s = self._loop.time()
            try:
                async with self._network.locked(self._has_unhealed_failure):
                    await self._converge()
            except NetworkGoneError:
                return
            except (NetworkError, InputError, OSError) as error:
                if retry_s == FIRST_RETRY_S:
                    failing_since_s = started_s
                is_held, lasted_s = isinstance(error, HeldError), started_s - failing_since_s
                # A hold is no news at first: a router that has just died is still heard.
                if not is_held or lasted_s > self._network.hold_s + 2 * FIRST_RETRY_S:
                    self._complain("held" if is_held else "failed", str(error))
                # A failed install makes news of its own, which must not hasten the next try.
                wake_s, news = self._loop.time() + retry_s, self._change
                retry_s = min(2 * retry_s, LAST_RETRY_S)
            else:
                wake_s, news = started_s + self._round_s, self._news
                retry_s, self._trouble = FIRST_RETRY_S, None
            with suppress(TimeoutError):
                async with asyncio.timeout_at(min(wake_s, self._damper.next_release_s(started_s))):
                    await news.wait()
            await asyncio.sleep(GATHER_S)

    def _complain(self, kind: str, trouble: str) -> None:
        if trouble != self._trouble:
            self._network.log(kind, f"{trouble}; trying again")
        self._trouble = trouble

    def _has_unhealed_failure(self) -> bool:
        with suppress(InputError, OSError):
            if self._recompute and (intent := self._network.intent()):
                return any(map(self._damper.is_down, self._planned - intent.left_out))
        return False

    async def _converge(self) -> None:
        network = self._network
        self._follow_members()
        if not network.names:
            return
        asked = [name for name in network.names if self._seen.get(name, ()) is not None]
        statuses = await survey(network, asked)
        if lost := [n for n in asked if n not in statuses and self._seen.get(n, ()) is not None]:
            self._observe(dict.fromkeys(lost))
            self._watch_anew(lost)
        try:
            goal = self._goal() if network.intent() else None
        except (NetworkError, InputError):
            await reconcile(network, statuses)  # Links need no plan.
            raise
        self._planned = goal.links if goal else frozenset()
        refusals = await reconcile(network, statuses, goal, is_urgent=self._has_unhealed_failure)
        if refusals:
            raise NetworkError(describe(refusals))

    def _goal(self) -> Goal:
        goal = goal_of(self._network, "recomputed")
        held_down = self._damper.distrusted(self._loop.time())
        return replace(goal, held_down=held_down, recompute=self._recompute, is_recovery=True)

    def _follow_members(self) -> None:
        """Nodes and links may have come and gone while someone else held the lock."""
        network = self._network
        if self._members == (network.names, network.links):
            return
        self._members, before = (list(network.names), list(network.links)), self._links_of.keys()
        self._links_of = {name: [] for name in network.names}
        for link in network.links:
            for end in link:
                self._links_of[end].append(link)
        self._damper.keep_only(set(network.links))
        for name in before - self._links_of.keys():  # None of a pack ever leaves.
            self._watchers.pop(name).cancel()
            self._seen.pop(name, None)
            self.unsaved.discard(name)
            network.forget(name)
        self._watch_anew(name for name in network.names if name not in before)

    def _watch_anew(self, names: Iterable[str]) -> None:
        for each in dict.fromkeys(self._network.pack(name) or name for name in names):
            if each in self._watchers:
                self._watchers[each].cancel()
            watching = self._watch(each) if isinstance(each, str) else self._watch_pack(each)
            self._watchers[each] = self._loop.create_task(watching)

    async def _watch_pack(self, pack: PackApi) -> None:
        names = [name for name in self._network.names if self._network.pack(name) is pack]
        while True:
            try:
                async for statuses in pack.watch():
                    self._observe(statuses)
                    self._news.set()
                await asyncio.gather(*map(self._watch, names))
            except ControlError:
                self._observe(dict.fromkeys(names))
                await asyncio.sleep(REDIAL_S)

    async def _watch(self, name: str) -> None:
        """Keep a call open that the router answers at its next change, and that its death ends."""
        revision = None
        while True:
            try:
                wait_s = self._watch_s * bool(revision)
                status = await self._network.router(name).status(revision, wait_s)
            except ControlError:
                revision = None
                self._observe({name: None})
                await asyncio.sleep(REDIAL_S)
                continue
            if status.revision != revision:
                revision = status.revision
                self._observe({name: status})

    def _observe(self, statuses: Mapping[str, Status | None]) -> None:
        changed = [name for name, status in statuses.items() if self._observe_router(name, status)]
        if not changed:
            return
        self._change.set()
        links = [link for name in changed for link in self._links_of[name]]
        # What a router hears also decides on its silent neighbours' links that nobody reports.
        for peer in dict.fromkeys(self._silent_peers(changed)):
            links += [link_id(peer, other) for other in self._silent_peers([peer])]
        is_heard = cache(self._is_heard)
        for link in dict.fromkeys(links):
            if link[0] in self._seen and link[1] in self._seen:
                self._observe_link(link, is_heard)

    def _observe_router(self, name: str, status: Status | None) -> bool:
        """Return whether it has come or gone, or one of its links has."""
        before = self._seen.get(name, ())
        if status is None and before is None:
            return False
        peers = self._seen[name] = None if status is None else {k.peer: k.up for k in status.links}
        if status is None:
            self._network.log("node_down", f"{name} does not answer", node=name)
        elif before is None:
            self._network.log("node_up", f"{name} answers again", node=name)
        if status:
            self._observe_disk(name, status.unsaved)
        self._news.set()
        return peers != before

    def _observe_disk(self, name: str, unsaved: str) -> None:
        if unsaved and name not in self.unsaved:
            self.unsaved.add(name)
            text = f"{name} runs its config from memory: {unsaved}"
            self._network.log("unsaved", text, node=name)
        elif not unsaved and name in self.unsaved:
            self.unsaved.remove(name)
            self._network.log("saved", f"{name} has stored its config", node=name)

    def _peers(self, name: str) -> list[str]:
        return [a if b == name else b for a, b in self._links_of[name]]

    def _silent_peers(self, names: Iterable[str]) -> list[str]:
        return [p for name in names for p in self._peers(name) if self._seen.get(p, ()) is None]

    def _is_heard(self, name: str) -> bool:
        return any((self._seen.get(peer) or {}).get(name) for peer in self._peers(name))

    def _observe_link(self, link: LinkId, is_heard: Callable[[str], bool]) -> None:
        """A link is down when its own ends say so, as in `links_failed`."""
        a, b = link
        ends = [(self._seen[a], b), (self._seen[b], a)]
        reports = [peers.get(other) for peers, other in ends if peers is not None]
        if None in reports:  # It is being added or taken away, which is no failure.
            return
        is_up = all(reports) if reports else is_heard(a) or is_heard(b)
        if is_up and self._damper.is_down(link):
            hold_s = self._damper.came_up(link, self._loop.time())
            text = f"{a} – {b} is up, and must stay so for {hold_s:.1f} s"
            self._network.log("link_up", text, link=link, hold_s=round(hold_s, 3))
        elif not is_up and not self._damper.is_down(link):
            self._damper.went_down(link, self._loop.time())
            self._network.log("link_down", f"{a} – {b} is down", link=link)
