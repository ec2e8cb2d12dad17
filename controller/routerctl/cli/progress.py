"""Showing long work on standard error: a bar on a terminal, and a line now and then elsewhere."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from routerctl.progress import Progress
from routerctl.text import printable

_QUIET_FOR_S = 2.0
_LINE_INTERVAL_S = 5.0


@contextmanager
def showing_progress(*, bar: bool = True) -> Iterator[Progress]:
    """Pass `bar=False` where the work prints to the terminal as it goes."""
    if bar and sys.stderr.isatty():
        with _bar() as progress:
            yield progress
        return
    next_s = time.monotonic() + _QUIET_FOR_S

    def line(stage: str, done: int, total: int) -> None:
        nonlocal next_s
        if time.monotonic() >= next_s:
            next_s = time.monotonic() + _LINE_INTERVAL_S
            share = f": {done / total:.0%}" if total else ""
            print(f"{printable(stage)}{share}", file=sys.stderr, flush=True)

    yield line


@contextmanager
def _bar() -> Iterator[Progress]:
    from rich import progress as rich
    from rich.console import Console

    columns = (
        rich.SpinnerColumn(),
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(),
        rich.TaskProgressColumn(),
        rich.TimeElapsedColumn(),
    )
    console = Console(stderr=True)
    with rich.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Reading", total=None)
        yield lambda stage, done, total: bar.update(
            task, description=printable(stage), completed=done, total=total or 1
        )
