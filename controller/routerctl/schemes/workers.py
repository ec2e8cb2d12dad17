"""Running a kernel over shards of its roots: on this machine's cores, or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from routerctl.arrays import Ints
from routerctl.compiled import is_compiling
from routerctl.machine import core_count
from routerctl.progress import Progress, quiet

Result = TypeVar("Result")

_STEPS_PER_SHARD = 300_000
# About 10 ms. Smaller shards spend more on their buffers and on the GIL than a second core saves.
_STEPS_WORTH_A_THREAD = 150_000


def shards_of(roots: Ints, steps: float) -> list[Ints]:
    """Split work of about so many steps. No result may depend on how."""
    least = min(4 * core_count(), steps / _STEPS_WORTH_A_THREAD)
    count = min(len(roots), int(max(least, steps / _STEPS_PER_SHARD)))
    return np.array_split(roots.astype(np.int32), max(count, 1))


@dataclass(frozen=True)
class Workers:
    progress: Progress = quiet
    cluster: Any = None
    """A Dask client."""

    def map(
        self, stage: str, task: Callable[..., Result], shards: Sequence[Ints], *shared: object
    ) -> list[Result]:
        """Return `task(shard, *shared)` for each shard, in order, from this machine's cores."""
        self.progress(stage, 0, len(shards))
        if len(shards) == 1 or not is_compiling.get():  # Plain Python gains nothing from threads.
            return [task(shard, *shared) for shard in shards]
        pool = ThreadPoolExecutor(core_count())
        try:
            return self._collect(stage, pool.map(lambda s: task(s, *shared), shards), len(shards))
        finally:
            pool.shutdown(cancel_futures=True)

    def map_anywhere(
        self, stage: str, task: Callable[..., Result], shards: Sequence[Ints], *shared: object
    ) -> list[Result]:
        """As `map`, but on the cluster if there is one. The task must change no argument."""
        if self.cluster is None:
            return self.map(stage, task, shards, *shared)
        from routerctl.cluster import map_on_cluster

        self.progress(stage, 0, len(shards))
        return self._collect(stage, map_on_cluster(self.cluster, task, shards, shared), len(shards))

    def start(self, task: Callable[[], Result]) -> Callable[[], Result]:
        """Begin a task beside other work, and return a call that waits for its result."""
        if not is_compiling.get():
            return task
        pool = ThreadPoolExecutor(1)
        future = pool.submit(task)
        pool.shutdown(wait=False)
        return future.result

    def _collect(self, stage: str, pending: Iterator[Result], total: int) -> list[Result]:
        results = []
        for result in pending:
            results.append(result)
            self.progress(stage, len(results), total)
        return results
