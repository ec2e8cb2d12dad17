"""A measured round trip, and the timeout that follows from it, as in RFC 6298."""

from __future__ import annotations

from math import inf

# For one round trip, no sample counts as more than twice the timeout and this.
RISE_S = 0.1


class RoundTrip:
    """All its times are 0 until the first sample."""

    __slots__ = ("_ceiling_s", "_raised_s", "jitter_s", "least_s", "smoothed_s")

    def __init__(self) -> None:
        self.smoothed_s = self.jitter_s = self.least_s = 0.0
        self._ceiling_s, self._raised_s = inf, -inf

    def add(self, sample_s: float, now_s: float) -> None:
        """A router that has hung answers everything late at once, and is then as quick as ever.

        So the estimate rises by a limited step, and further only if what is sent later is slow too.
        Nothing limits the first samples, so of those the shortest counts.
        """
        is_first_round = self._ceiling_s == inf
        if now_s - sample_s >= self._raised_s:
            timeout_s, self._raised_s = self.timeout_s, now_s
            self._ceiling_s = 2 * timeout_s + RISE_S if timeout_s else inf
        sample_s = min(sample_s, self._ceiling_s)
        if is_first_round and (sample_s < self.smoothed_s or not self.smoothed_s):
            self.smoothed_s = self.least_s = sample_s
        elif self._ceiling_s == inf:
            return
        self.jitter_s += (abs(sample_s - self.smoothed_s) - self.jitter_s) / 4
        self.smoothed_s += (sample_s - self.smoothed_s) / 8
        # It creeps up, since a path may become longer.
        self.least_s = min(sample_s, self.least_s + (sample_s - self.least_s) / 64)

    def forget_queues(self) -> None:
        """The path has been gone for long, and so is any load that it had."""
        if self.timeout_s > 2 * self.least_s + RISE_S:
            self.smoothed_s, self.jitter_s = self.least_s, 0.0

    @property
    def timeout_s(self) -> float:
        return self.smoothed_s + max(4 * self.jitter_s, self.smoothed_s / 2)

    @property
    def queueing_s(self) -> float:
        """How much of the round trip is spent in queues."""
        return self.smoothed_s - self.least_s
