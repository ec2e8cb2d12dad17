"""What commands print, and where they may write."""

from __future__ import annotations

import json
import os
import signal
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from rich.cells import cell_len

from routerctl.errors import InputError
from routerctl.text import printable


def _print(line: str) -> None:
    try:
        print(line, flush=True)
    except BrokenPipeError:
        # As a shell reports it. Status 1 would claim that a packet was lost.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(128 + signal.SIGPIPE)


def say(line: str = "") -> None:
    _print(printable(line))


def say_json(value: Any) -> None:
    _print(json.dumps(value, allow_nan=False))


def say_table(rows: Iterable[Sequence[object]]) -> None:
    """Print rows in aligned columns, one line a row however narrow the terminal."""
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (c + " " * (width - cell_len(c)) for c, width in zip(row, widths, strict=True))
        _print("  ".join(padded).rstrip())


def require_writable(output: Path, inputs: Iterable[str | Path | None] = ()) -> None:
    """Refuse, before long work starts, an output that cannot be written or is an input."""
    if output.is_dir():
        raise InputError("this is a folder; name a file to write", file=str(output))
    if not output.parent.is_dir():
        raise InputError(f"there is no folder {str(output.parent)!r}", file=str(output))
    for given in filter(None, inputs):
        with suppress(OSError):
            if output.samefile(given):
                raise InputError("writing here would destroy the input", file=str(output))
