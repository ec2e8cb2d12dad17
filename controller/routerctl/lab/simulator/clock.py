"""An event loop whose time passes only when it has nothing to do, and then at once."""

from __future__ import annotations

import asyncio
import selectors
from collections.abc import Callable
from random import Random
from typing import Any, TypeVarTuple

LONGEST_WORK_S = 0.01

Args = TypeVarTuple("Args")


class _Skipper(selectors.SelectSelector):
    now_s = 0.0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None:
            raise RuntimeError("every task waits for another")
        self.now_s += timeout
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self, random: Random) -> None:
        self._skipper, self._random = _Skipper(), random
        super().__init__(self._skipper)

    def time(self) -> float:
        return self._skipper.now_s

    def run_in_executor(self, executor: Any, func: Callable[[*Args], Any], *args: *Args) -> Any:
        """Threads would make runs differ, so their work is done here, a random while later."""

        async def work() -> Any:
            await asyncio.sleep(self._random.uniform(0, LONGEST_WORK_S))
            return func(*args)

        return self.create_task(work())
