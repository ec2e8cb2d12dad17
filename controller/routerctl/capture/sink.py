"""Where a capture goes: a file, a named pipe or standard output."""

from __future__ import annotations

import asyncio
import errno
import os
import stat
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from routerctl.errors import InputError

_READER_POLL_S = 0.1


class Sink:
    """Nothing is buffered. Only a pipe makes a write wait, so Ctrl-C leaves a file whole."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor

    async def write(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            try:
                rest = rest[os.write(self._descriptor, rest) :]
            except BlockingIOError:
                await self._room()

    async def _room(self) -> None:
        loop, has_room = asyncio.get_running_loop(), asyncio.Event()
        loop.add_writer(self._descriptor, has_room.set)
        try:
            await has_room.wait()
        finally:
            loop.remove_writer(self._descriptor)


@asynccontextmanager
async def open_sink(path: Path | None) -> AsyncIterator[Sink]:
    """None is standard output. A new file is private, since it holds payloads in the clear."""
    descriptor = os.dup(sys.stdout.fileno()) if path is None else await _open(path)
    was_blocking = os.get_blocking(descriptor)
    try:
        if os.isatty(descriptor):
            raise InputError(
                "a capture is binary, and this is a terminal: name a file with -w, "
                "or pipe it into `wireshark -k -i -`"
            )
        if not stat.S_ISREG(os.fstat(descriptor).st_mode):
            os.set_blocking(descriptor, False)  # Or a reader that hangs would make us deaf.
        yield Sink(descriptor)
    finally:
        os.set_blocking(descriptor, was_blocking)
        os.close(descriptor)


async def _open(path: Path) -> int:
    flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_NONBLOCK | os.O_NOCTTY
    while True:
        try:
            return os.open(path, flags, 0o600)
        except OSError as error:
            if error.errno != errno.ENXIO or not path.is_fifo():
                raise
        await asyncio.sleep(_READER_POLL_S)
