"""Starts a lab's daemons by forking, so that they share the memory of all that they import.

    python -m routerd.forked LABEL

It prints an empty line once it has loaded. Then each line of input is an `Order` in JSON, and is
answered with a pid. It ends with its input, and the daemons run on. LABEL is only for `ps`.
"""

from __future__ import annotations

import ctypes
import gc
import json
import os
import signal
import sys
import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import NamedTuple, NoReturn

from routerd.__main__ import flag_parser, skip_system_certificates
from routerd.__main__ import main as run_daemon

CLONE_NEWNET = 0x40000000
# What a daemon would otherwise import after the fork, into memory of its own.
_PRELOADED = ("routerd.daemon", "uvloop", "concurrent.futures.thread", "encodings.idna")


class Order(NamedTuple):
    args: list[str]
    """The flags of `routerd`."""
    log: str
    namespace: str | None
    """The file of the network namespace to run in."""


def enter_namespace(file: str | os.PathLike[str]) -> None:
    """Move this thread into a network namespace. Python has `os.setns` only from 3.12."""
    with Path(file).open("rb") as namespace:
        if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), os.fspath(file))


def main() -> None:
    _preload()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # So that no daemon lingers as a zombie.
    print(flush=True)
    for line in sys.stdin:
        if not (pid := os.fork()):
            _become_daemon(Order(*json.loads(line)))
        print(pid, flush=True)


def _preload() -> None:
    gc.disable()  # Objects freed now would leave holes, which each daemon fills in a copy.
    skip_system_certificates()
    for module in _PRELOADED:
        with suppress(ImportError):
            import_module(module)
    from routerd.links.sealing import Direction

    flag_parser().parse_args(["--state-dir=."])  # It loads and compiles much, the first time.
    # OpenSSL builds its tables of algorithms on first use.
    Direction("", "", "").derive(bytes(32), b"")[0].encrypt(bytes(12), b"", None)
    gc.freeze()  # A collection writes to each object that it visits, which would copy its page.


def _become_daemon(order: Order) -> NoReturn:
    status = 1
    try:
        os.setsid()
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        with Path(os.devnull).open("rb") as nothing, Path(order.log).open("ab") as log:
            for descriptor, file in enumerate([nothing, log, log]):
                os.dup2(file.fileno(), descriptor)
        with suppress(OSError):
            Path("/proc/self/comm").write_text("routerd")
        if order.namespace:
            enter_namespace(order.namespace)
        gc.enable()
        run_daemon(order.args)
        status = 0
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(status)


if __name__ == "__main__":
    main()
