"""Compiling the inner loops with Numba."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from routerctl.progress import Progress

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba notices a change to a kernel's own file, but not to the kernels that it calls.
_CALLED_FROM_OTHER_FILES = ("heap.py", "search.py", "trees.py", "balls.py")


@cache
def _revision() -> str:
    folder = Path(__file__).with_name("schemes") / "kernels"
    sources = b"".join((folder / name).read_bytes() for name in _CALLED_FROM_OTHER_FILES)
    return sha256(sources).hexdigest()[:8]


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and keep the result on disk where possible."""
    function.__qualname__ += f"_{_revision()}"
    try:
        return cast(Function, numba.njit(function, nogil=True, cache=True))
    except RuntimeError:  # No folder is writable.
        return cast(Function, numba.njit(function, nogil=True))


# Kernels are compiled once for each type of argument, so a node's id is widened to match.
widened = cast(Callable[[Any], int], np.int64)


def inlined(function: Function) -> Function:
    """Compile a small function into each kernel that calls it."""
    return cast(Function, numba.njit(function, nogil=True, inline="always"))


class _Notice(event.Listener):  # type: ignore[misc]
    def __init__(self, progress: Progress) -> None:
        self._progress = progress

    def on_start(self, _: object) -> None:
        self._progress("Compiling loops that have not run here before", 0, 0)

    def on_end(self, _: object) -> None:
        pass


def reporting_compilation(progress: Progress) -> AbstractContextManager[None]:
    """Explain the wait, should a kernel have to be compiled."""
    return cast(
        AbstractContextManager[None], event.install_listener("numba:compile", _Notice(progress))
    )
