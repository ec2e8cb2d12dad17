"""A process that carries out one run after another, for as long as its parent lives."""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from multiprocessing.connection import Connection
from threading import Thread


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)  # Nothing is ever written, so this returns when it closes.
    os._exit(0)


def main(descriptor: int) -> None:
    Thread(target=_end_with_parent, daemon=True).start()
    from routerctl.sweep.measure import measure

    with Connection(descriptor) as parent, suppress(EOFError, OSError):
        while True:
            parent.send(measure(*parent.recv()))


if __name__ == "__main__":
    main(int(sys.argv[1]))
