"""Where this router's own packets wait for a link that is full. Packets in transit never wait."""

from __future__ import annotations

import asyncio
from collections import OrderedDict
from collections.abc import Callable

from routerd.links.switchboard import Switchboard

# Links do not say when they have room again. One timer asks them, and only while someone waits.
POLL_S = 0.002
TURNS_AT_ONCE = 64

Turn = Callable[[], None]
"""Sends one packet, or joins a line again."""


class LinkFullError(Exception):
    """A packet has not left, and is not counted as lost: its sender may join the peer's line."""

    def __init__(self, peer: str) -> None:
        self.peer = peer


class Lines:
    """One line for each full link: first come, first served. Those who join limit their number."""

    def __init__(self, switchboard: Switchboard) -> None:
        self._switchboard = switchboard
        self._loop = asyncio.get_running_loop()
        self._lines: dict[str, OrderedDict[Turn, None]] = {}
        self._serving: str | None = None
        self._timer: asyncio.Handle | None = None

    def must_wait(self, peer: str) -> bool:
        """Ask just before sending. If it is the asker's turn, this uses it up."""
        if peer in self._lines:
            if peer != self._serving:
                return True
            self._serving = None
        return self._switchboard.links[peer].crowded

    async def in_turn(self, attempt: Callable[[], None], *, first: bool = False) -> None:
        """Call `attempt` now, and again at each of its turns, until it raises no LinkFullError."""
        try:
            return attempt()
        except LinkFullError as full:
            peer = full.peer
        done: asyncio.Future[Exception | None] = self._loop.create_future()

        def turn() -> None:
            if done.cancelled():
                return
            try:
                attempt()
            except LinkFullError as full:
                self.join(full.peer, turn, first=first)
            except Exception as error:
                done.set_result(error)
            else:
                done.set_result(None)

        self.join(peer, turn, first=first)
        try:
            if error := await done:
                raise error
        finally:
            self.leave(turn)

    def join(self, peer: str, turn: Turn, *, first: bool = False) -> None:
        line = self._lines.setdefault(peer, OrderedDict())
        line[turn] = None
        line.move_to_end(turn, last=not first)
        self._timer = self._timer or self._loop.call_later(POLL_S, self._serve)

    def leave(self, turn: Turn) -> None:
        for line in self._lines.values():
            line.pop(turn, None)

    def close(self) -> None:
        """Give each its last turn, in which it finds the router closed."""
        if self._timer:
            self._timer.cancel()
        lines, self._lines = self._lines, {}
        for line in lines.values():
            for turn in line:
                turn()

    def _is_moving(self, peer: str) -> bool:
        """If the link is down, those who wait must learn so, or take its bypass."""
        return peer not in self._switchboard.up or not self._switchboard.links[peer].crowded

    def _serve(self) -> None:
        for peer, line in list(self._lines.items()):
            # Turns that send nothing are not counted: after a new epoch, all leave together to
            # look their labels up, and so keep their order.
            used = 0
            for _ in range(len(line) + TURNS_AT_ONCE):
                if used == TURNS_AT_ONCE or not (line and self._is_moving(peer)):
                    break
                turn, _ = line.popitem(last=False)
                self._serving = peer
                turn()
                used += self._serving is None
            if not line:
                self._lines.pop(peer, None)
        self._serving = self._timer = None
        if any(map(self._is_moving, self._lines)):
            self._timer = self._loop.call_soon(self._serve)
        elif self._lines:
            self._timer = self._loop.call_later(POLL_S, self._serve)
