"""How long an answer from across the network may take, as far as this router has measured."""

from __future__ import annotations

from routerd.links.manager import LinkManager
from routerd.round_trip import RoundTrip

# A loop that is briefly busy must not make a request seem lost.
MIN_TIMEOUT_S, MAX_TIMEOUT_S = 0.3, 30.0
# On lossy links a request is repeated as soon as its answer is overdue, but no sooner than this.
MIN_RETRY_S = 0.05
LOSSY = 0.02
# Without samples for so long, what queues have added to the estimate is halved every so often.
STALE_S, STALE_HALF_LIFE_S = 2.0, 4.0
REVIEW_S = 1.0


class NetworkRoundTrip(RoundTrip):
    """Samples come from look-ups and receipts. The router's own links give a floor."""

    def __init__(self, links: LinkManager) -> None:
        super().__init__()
        self._links, self._reviewed_s = links, float("-inf")
        self._link_timeout_s = self._link_loss = 0.0
        self._fresh_until_s = self._unloaded_s = 0.0
        self._has_queues = False

    def add(self, sample_s: float, now_s: float) -> None:
        self._fade(now_s)
        self._fresh_until_s = now_s + STALE_S
        super().add(sample_s, now_s)
        self._review()
        # Where all samples were taken under load, even the least says nothing of a route's length.
        is_loaded = self._has_queues or self._links.late_s > MIN_RETRY_S
        self._unloaded_s = min(self._unloaded_s, self.least_s) if is_loaded else self.least_s

    @property
    def timeout_s(self) -> float:
        return max(self.retry_s, MIN_TIMEOUT_S)

    @property
    def retry_s(self) -> float:
        self._review()
        return min(max(super().timeout_s, 2 * self._link_timeout_s, MIN_RETRY_S), MAX_TIMEOUT_S)

    @property
    def is_lossy(self) -> bool:
        """Silence then says little. Loss that comes with overload does not count."""
        self._review()
        return self._link_loss > LOSSY and not self._links.is_strained()

    def _review(self) -> None:
        """Only now and then, since a hub has very many links."""
        if (now_s := self._links.clock()) - self._reviewed_s >= REVIEW_S:
            wires = [self._links.neighbours[peer].link.quality for peer in self._links.up]
            self._link_timeout_s = max((each.round_trip.timeout_s for each in wires), default=0)
            self._link_loss = max((max(each.loss_in, each.loss_out) for each in wires), default=0)
            trips = [each.round_trip for each in wires]
            self._has_queues = any(t.queueing_s > max(t.least_s, MIN_RETRY_S) for t in trips)
            self._reviewed_s = now_s
            self._fade(now_s)

    def _fade(self, now_s: float) -> None:
        """A route that has failed gives no samples, and must not wait out a load that is over."""
        if now_s > self._fresh_until_s:
            kept = 0.5 ** ((now_s - self._fresh_until_s) / STALE_HALF_LIFE_S)
            self.smoothed_s = self._unloaded_s + kept * (self.smoothed_s - self._unloaded_s)
            self.least_s = min(self.least_s, self.smoothed_s)
            self.jitter_s, self._fresh_until_s = kept * self.jitter_s, now_s
