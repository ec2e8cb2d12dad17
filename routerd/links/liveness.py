"""When a silent peer is given up, and how many hellos keep the peer from giving us up."""

from __future__ import annotations

from math import ceil, inf
from typing import NamedTuple

from routerd.links.quality import Quality, tries

# In each hold time: the most frames that are sent, and the least where a poll would come too late.
MAX_HELLOS, DISTANT_HELLOS = 30, 6
# A timer that is late may leave the peer's frames unread. So often, it waits one more interval.
MAX_REPRIEVES = 3
# However slow or lossy the wire has been, the peer is given up after so many hold times.
MAX_HOLDS = 8
# Well within the 30 s for which most NATs keep a UDP mapping.
KEEP_ALIVE_S = 15.0

_LEAST_TRIES = 2.5
_STALL_HALF_LIFE_S = 60.0


class Pace(NamedTuple):
    """What a router's one timer tells all its links."""

    is_hello_due: bool
    was_held_up: bool
    """The timer is late, so the peers' hellos may be waiting unread."""
    grace_ms: int
    """How much longer than usual the peers are asked to wait for our frames."""


class Liveness:
    """The peer names a hold time, and fills it with as many frames as the loss calls for.

    Where frames come more slowly than that, as over a slow wire or from an older router, we wait
    for as many of them as the loss calls for instead.
    """

    def __init__(self, quality: Quality, *, over_tcp: bool) -> None:
        self.hears = False
        self.expires_s = self.overdue_s = inf
        """When the peer is given up, and when we begin to poll it, unless a frame comes."""
        self.hold_s = 0.0
        """The peer's."""
        self.usual_hold_s = inf
        """Our own. The peer's may include a grace, which must not be multiplied."""
        self.grace_ms = 0
        """How much longer the peer is asked to wait, since our extra hellos have fallen behind."""
        self.peer_is_passive = False
        """It has no endpoint for us, so we may be behind a NAT."""
        self._quality, self._over_tcp = quality, over_tcp
        self._first_heard_s = self._heard_s = self._spacing_s = self._slack_s = 0.0
        self._tries, self._pace_s, self._reprieves = _LEAST_TRIES, 0.0, 0
        self._pause_s, self._behind_until_s = inf, 0.0

    def hear(self, now_s: float, hold_s: float, frames: int, arrived: int) -> None:
        """The peer's counter has moved on by so many frames, of which so many have arrived."""
        gap_s, quality, latest_s = now_s - self._heard_s, self._quality, 0.0
        if self._over_tcp:  # A loss shows as a stall, and the longest of late may come again.
            kept_s = self._spacing_s * 0.5 ** (gap_s / _STALL_HALF_LIFE_S)
            self._spacing_s = max(kept_s, gap_s if gap_s < MAX_HOLDS * hold_s else 0)
        elif self.hears:  # What an outage has lost says nothing of the wire.
            self._spacing_s += (min(gap_s / frames, hold_s) - self._spacing_s) / 4
            # A peer whose loop has just become slow can no longer send the extra hellos.
            latest_s = min(gap_s / frames, hold_s / 3)
            quality.frames += frames
            if frames != arrived:
                self.update(frames - arrived)
        if not self.hears:
            self._first_heard_s = now_s
            if gap_s > self._longest_s():
                quality.round_trip.forget_queues()
        self.hears, self.hold_s, self._heard_s, self._reprieves = True, hold_s, now_s, 0
        self._pace_s = max(self._spacing_s, latest_s)
        self._set_timeout()

    def hear_late(self, frames: int, *, is_up: bool) -> None:
        """Frames that were taken for lost have come, so that loss is no reason to wait longer."""
        self.update(-frames)
        if is_up and not self._reprieves:
            self._set_timeout()

    def _set_timeout(self) -> None:
        for_loss_s = min(self._tries * self._pace_s, self._longest_s())
        self.expires_s = self._heard_s + max(self.hold_s + self._slack_s, for_loss_s)
        self.overdue_s = self.expires_s - self.hold_s / 3

    def _longest_s(self) -> float:
        return MAX_HOLDS * min(self.hold_s, self.usual_hold_s)

    def allow_for_start(self, now_s: float) -> None:
        """The peer does not hear us yet, so it sends few frames, and the link is down anyway.

        Giving it up between those would take the link down a round trip after it has come up.
        """
        if now_s < (end_s := self._first_heard_s + self._longest_s()):
            self.expires_s = max(self.expires_s, end_s)
            self.overdue_s = self.expires_s - self.hold_s / 3

    def update(self, lost: int = 0) -> None:
        self._quality.update(lost)
        self._tries = max(tries(self._quality.recent_loss_in, 6), _LEAST_TRIES)
        self._slack_s = min(2 * self._quality.round_trip.jitter_s, self.hold_s / 5)

    def has_expired(self, now_s: float, pace: Pace, interval_s: float) -> bool:
        if now_s >= self.expires_s and pace.was_held_up and self._reprieves < MAX_REPRIEVES:
            self.expires_s, self._reprieves = now_s + interval_s, self._reprieves + 1
        return now_s >= self.expires_s

    def lose(self) -> None:
        self.hears, self.expires_s, self.overdue_s = False, inf, inf

    def warnings(
        self, now_s: float, sent_s: float, hold_s: float, interval_s: float, pace: Pace
    ) -> int:
        """Return how many hellos should tell the peer at once that the extra ones fall behind.

        It would learn our slower pace from any frame, but at that pace all may be lost.
        """
        is_warned, quality = now_s < self._behind_until_s, self._quality
        if not is_warned:
            self.grace_ms = 0
        is_behind = now_s - sent_s > 2 * self._pause_s or pace.was_held_up
        if not (self._pause_s < inf and is_behind):
            return 0
        count = tries(max(quality.recent_loss_in, quality.loss_out), 6)
        if (needed_s := min(count * interval_s, MAX_HOLDS * hold_s)) <= hold_s:
            return 0
        self.grace_ms, self._behind_until_s = round(1000 * (needed_s - hold_s)), now_s + needed_s
        return 0 if is_warned else ceil(count)

    def longest_pause_s(self, hold_s: float, pace: Pace) -> float:
        """Return after how long without a frame of ours an extra hello is due."""
        round_trip, hellos = self._quality.round_trip, self._quality.hellos
        if round_trip.least_s > hold_s / 6:
            hellos = max(hellos, DISTANT_HELLOS)
        # Where processor time or the wire is short, more hellos would add to the loss.
        is_strained = pace.grace_ms or pace.was_held_up or round_trip.queueing_s > hold_s / 2
        is_needed = self.hears and hellos > 4 and not (is_strained or self._over_tcp)
        self._pause_s = hold_s / min(hellos, MAX_HELLOS) if is_needed else inf
        return min(self._pause_s, KEEP_ALIVE_S) if self.peer_is_passive else self._pause_s
