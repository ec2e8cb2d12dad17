"""Everyone who acts in a simulation: routers, the controller and an operator, and their faults."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Collection, Coroutine, Iterable, Set
from contextlib import suppress
from random import Random
from traceback import format_exception
from typing import Any, TypeVar

from routerctl.control.controller import Controller
from routerctl.control.drain import drain
from routerctl.control.install import install
from routerctl.control.network import LinkId
from routerctl.errors import InputError, NetworkError
from routerctl.evaluate.plan import Plan
from routerctl.lab.simulator.clock import Program
from routerctl.lab.simulator.graphs import RandomGraph
from routerctl.lab.simulator.harm import HarmChecker
from routerctl.lab.simulator.hosts import Process
from routerctl.lab.simulator.invariants import InvariantChecker
from routerctl.lab.simulator.network import SimulatedNetwork

STEPS = (
    *("stage arrives", "stage is answered", "activate arrives", "activate is answered"),
    *("retire arrives", "retire is answered", "stored"),
)

Result = TypeVar("Result")


class World:
    """One network, and all that can be done to it."""

    def __init__(
        self, random: Random, size: int, hello_ms: int, fail: Callable[[str], None]
    ) -> None:
        self.random, self.fail = random, fail
        self.graph = graph = RandomGraph(random, size)
        # Wires and routers draw apart, so that a seed keeps its faults when the routers change.
        noise = Random(random.getrandbits(64))
        self.network = SimulatedNetwork(graph.names, graph.links, noise, hello_ms)
        self.checker = InvariantChecker(self.network, graph, fail)
        self.hello_s, self.now_s = hello_ms / 1000, asyncio.get_running_loop().time
        self.network.on_step = self._on_step
        self.refusals: list[str] = []
        """Why commands have failed."""
        self._harm = HarmChecker(self.network, graph, fail)
        self._controller: asyncio.Task[None] | None = None
        self._commands: dict[asyncio.Task[None], Program] = {}
        self._trap: tuple[str, str, int] | None = None
        self._moved: set[str] = set()

    @property
    def notice_s(self) -> float:
        """By when both ends of a link know that it is cut."""
        medium = self.network.medium
        return 4 * self.hello_s + 2 * (medium.least_delay_s + medium.longest_delay_s)

    @property
    def processes(self) -> dict[str, Process]:
        """Those that are neither dead nor hung."""
        started = ((name, host.process) for name, host in self.network.hosts.items())
        return {name: each for name, each in started if each and not each.program.is_stopped}

    def broken_links(self) -> set[LinkId]:
        """Return the links that carry no data: cut, or at a router that is out of service."""
        working, cuts = self.processes.keys() - self.checker.drained, self.network.medium.cuts
        return {(a, b) for a, b in self.graph.links if {a, b} - working or {(a, b), (b, a)} & cuts}

    def connected_pairs(self) -> list[tuple[str, str]]:
        return self.graph.connected_pairs(set(self.graph.links) - self.broken_links())

    def link_failures(self) -> int:
        """Return how often the running routers have given a link up."""
        engines = (process.engine for process in self.processes.values())
        return sum(each.failures for engine in engines for each in engine.links.neighbours.values())

    def links_have_settled(self) -> bool:
        """Say whether each router has just those links up that work."""
        processes, cuts = self.processes, self.network.medium.cuts
        return all(
            (peer in process.engine.links.up)
            == (peer in processes and cuts.isdisjoint([(name, peer), (peer, name)]))
            for name, process in processes.items()
            for peer in process.engine.links.neighbours
        )

    def has_healed(self) -> bool:
        """Say whether all running routers hold one epoch, which lacks just the broken links."""
        intent, cores = self.network.intent(), [p.engine.core for p in self.processes.values()]
        return (
            intent is not None
            and all(core.active and list(core.epochs) == [intent.epoch] for core in cores)
            and intent.left_out == self.broken_links()
        )

    def note(self, text: str) -> None:
        self.network.log("simulator", text)

    def spawn(
        self, work: Coroutine[Any, Any, Result], program: Program | None = None
    ) -> asyncio.Task[Result]:
        """Start a task whose error fails the run."""

        def check(task: asyncio.Task[Result]) -> None:
            if not task.cancelled() and (error := task.exception()):
                self.fail("".join(format_exception(error)))

        task = program.start(work) if program else asyncio.create_task(work)
        task.add_done_callback(check)
        return task

    async def until(self, holds: Callable[[], bool], within_s: float, otherwise: str) -> None:
        end_s = self.now_s() + within_s
        while not holds():
            if self.now_s() > end_s:
                self.fail(otherwise)
            await asyncio.sleep(min(self.hello_s / 4, 0.1))

    async def boot(self, names: Iterable[str]) -> None:
        """Start or resume routers. Each must remember every change that it has confirmed."""
        for name in names:
            host = self.network.hosts[name]
            if host.process:
                host.process.program.resume()
                continue
            if self.network.intent():
                self.note(f"{name} starts again")
            await host.boot(self.checker.watch)
            if host.process and (promised := self.network.promised.get(name)):
                status = host.process.engine.status()
                if status.active < promised.active or (promised.links and not status.links):
                    self.fail(f"{name} has forgotten what it confirmed before it crashed")

    def crash(self, name: str) -> None:
        self.note(f"{name} crashes")
        self.network.hosts[name].crash()

    def hang(self, name: str) -> None:
        if process := self.network.hosts[name].process:
            self._befalls(name, "hangs")
            process.program.stop()

    def fill_disk(self, name: str) -> None:
        self._befalls(name, "has a full disk")
        self.network.hosts[name].is_disk_full = True

    def block_control(self, name: str) -> None:
        self._befalls(name, "is out of the controller's reach")
        self.network.out_of_reach.add(name)

    def move(self, name: str) -> None:
        """Change a host's address, unless a neighbour's has: two that move may never meet again."""
        if not any(name in k and self._moved & set(k) - {name} for k in self.graph.links):
            self._befalls(name, "changes its address")
            self._moved.add(name)
            self.network.hosts[name].move()

    def cut(self, link: LinkId) -> None:
        directions = self.random.choice([[link], [link[::-1]], [link, link[::-1]]])
        self.note(f"cut {' and '.join(f'{a} → {b}' for a, b in directions)}")
        self.network.medium.cuts.update(directions)

    def split_off(self, side: Collection[str]) -> None:
        self.note(f"{''.join(side)} split off")
        crossing = [(a, b) for a, b in self.network.links if (a in side) != (b in side)]
        self.network.medium.cuts.update(crossing, (arc[::-1] for arc in crossing))

    def start_controller(self) -> None:
        if self._controller is None:
            self._controller = self.spawn(Controller(self.network).run())

    def crash_controller(self) -> None:
        """The controller's machine dies, and with it any command that was run there."""
        self.note("the controller crashes")
        self.resume_commands()
        for task in filter(None, [self._controller, *self._commands]):
            task.cancel()
        self._controller, self._commands = None, {}

    def install(self, plan: Plan | None = None) -> asyncio.Task[None]:
        """Have the operator install a plan. Without one, that is a random one, or a rollback."""
        plan = plan or (self.graph.plan() if self.random.random() < 0.8 else None)
        return self._command("installs" if plan else "rolls back", install(self.network, plan))

    def keep_lock(self) -> None:
        """Have a command take the lock, and never end."""

        async def keep() -> None:
            async with self.network.locked():
                await asyncio.Event().wait()

        self._command("keeps the lock", keep())

    async def drain(self, names: Set[str]) -> None:
        self.note(f"the operator drains {''.join(sorted(names))}")
        await drain(self.network, names, force=True)
        self.checker.drained |= names

    def resume_commands(self) -> None:
        for program in self._commands.values():
            program.resume()

    def set_trap(self, fault: str | None, step: str = "", times: int = 0) -> None:
        """Have a fault strike once a step has come so many times. Both are random unless given.

        It is "router crashes", "router hangs", "controller crashes" or "command is suspended".
        """
        times = times or self.random.randint(1, len(self.graph.names))
        self._trap = (fault, step or self.random.choice(STEPS), times) if fault else None

    def _command(self, what: str, work: Coroutine[Any, Any, object]) -> asyncio.Task[None]:
        async def operate() -> None:
            try:
                with suppress(InputError):  # There is no plan to roll back to.
                    await work
            except NetworkError as error:
                self.note(f"the command fails: {error}")
                self.refusals.append(str(error))

        self.note(f"the operator {what}")
        task = self.spawn(operate(), program := Program())
        task.add_done_callback(lambda _: work.close())  # It may be cancelled before it begins.
        self._commands[task] = program
        return task

    def _befalls(self, name: str, fault: str) -> None:
        self.note(f"{name} {fault}")
        self.checker.seen[f"a router {fault}"] += 1

    def _on_step(self, router: str, step: str) -> None:
        if self._trap is None or self._trap[1] != step:
            return
        fault, _, times = self._trap
        self._trap = (fault, step, times - 1) if times > 1 else None
        if self._trap:
            return
        self.checker.seen[f"{fault}: {step}"] += 1
        match fault:
            case "router crashes":
                self.crash(router)
            case "router hangs":
                self.hang(router)
            case "controller crashes":
                self.crash_controller()
            case _:
                self.note("the operator's commands are suspended")
                for program in self._commands.values():
                    program.stop()
