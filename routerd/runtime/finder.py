"""Finding a way to one node: by the tables, by a path that was overheard, and last by a search.

Two things run side by side, and the first answer to either ends both:

    the tables   ask, and ask again with back-off, until they have certainly failed
    discovery    wait for that failure or for lasting silence; try overheard paths; search

A busy network is slow to answer, and asking more makes it slower. So an answer counts however late
it is, and neither repeats nor searches start while the router's own timers are late.
"""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from contextlib import closing
from math import inf

from routerd.runtime.data_plane import DataPlane
from routerd.runtime.destination import LONGEST_SEARCH_PAUSE_S, Destination, Route
from routerd.runtime.queries import Queries, Query
from routerd.runtime.timing import MIN_TIMEOUT_S, REVIEW_S

# What a search waits for: so many timeouts of silence, and longer in a large network.
SILENT_TIMEOUTS = 3
SILENCE_PER_NODE_S, MAX_SILENCE_FOR_SIZE_S = 0.005, 20.0
MAX_SILENCE_FOR_LOAD_S = 30.0
# It gives up on silence after this long, or after so many timeouts if that is longer.
GIVE_UP_S, GIVE_UP_TIMEOUTS = 9.0, 8
MAX_REQUESTS = 48
# What TCP waits before it has measured anything: RFC 6298.
MAX_FIRST_PAUSE_S = 1.0
# Where nothing is lost, a second search would only tell the same.
SEARCHES_IF_LOSSY = 4
# Others' searches are taken to be under way for so many times our timers' lateness after one has
# passed. Ours then defers for a random time, whose range doubles from the first to the longest.
UNDER_WAY_LATENESSES = 4
FIRST_DEFERRAL_S, LONGEST_DEFERRAL_S = 0.1, 1.6


class Finder:
    """One attempt. It writes what it learns into the Destination."""

    def __init__(self, plane: DataPlane, to: Destination, doubted: Route | None = None) -> None:
        """It looks the name up, unless there is a `doubted` route to try again."""
        self._plane, self._to, self._doubted = plane, to, doubted
        self._now, self._timing = plane.links.clock, plane.round_trip
        self._table, self._searches = plane.core.table, plane.core.searches
        self._queries = Queries(plane, to)
        self._failed: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._refusals_left = self._queries.holders if doubted is None else 1
        self._started_s, self._late_s = self._now(), 2 * plane.links.late_s
        self._deferral_s = FIRST_DEFERRAL_S
        if not self._refusals_left:
            self.note_failure()

    async def run(self) -> bool:
        """Return whether there is an answer: a route, or that the name is unknown."""
        answered, self._queries.on_refusal = self._queries.answered, self._refused
        asking = self._plane.spawn(self._keep_asking())
        discovery = self._plane.spawn(self._discover())
        try:
            await asyncio.wait([answered, discovery], return_when=asyncio.FIRST_COMPLETED)
        finally:
            asking.cancel()
            discovery.cancel()
            self._queries.close()
        return answered.done() or self._renew_miss()

    async def recheck(self) -> None:
        """Try the tables once, in place of `run`. If they work, the path is given up."""
        with closing(self._queries) as queries:
            if not (self._is_current() and self._to.label) and queries.holders:
                await self._wait(self._silence_s(), queries.look_up())
            if self._is_current() and self._to.label:
                await self._wait(self._silence_s(), queries.echo(self._to.label))

    def note_failure(self) -> None:
        """The route has certainly failed, so discovery need not wait for silence."""
        if not self._failed.done():
            self._failed.set_result(None)

    def finish(self) -> None:
        """End as if answered, since the sender has something new to try."""
        self._queries.settle()

    # The tables

    async def _keep_asking(self) -> None:
        timing = self._timing
        # Routes in a large network are long, so it is asked again later too.
        pause_s = max(timing.timeout_s, min(self._silence_s() / 6, MAX_FIRST_PAUSE_S))
        if self._doubted is not None:  # A packet has had one timeout already.
            await self._wait(pause_s - timing.timeout_s)
        for asked in range(MAX_REQUESTS):
            while (asked or self._doubted is not None) and self._is_only_slow():
                await self._wait(timing.retry_s)
            if self._failed.done():
                return
            self._ask()
            if asked and self._to.search_s > -inf:  # An earlier search's answer may have come.
                self._try_overheard()
            await self._wait(timing.retry_s if timing.is_lossy else pause_s)
            pause_s *= 1 + asked % 2  # Each holder has had a try.

    def _ask(self) -> None:
        if self._doubted is None:
            self._queries.look_up()
        else:
            self._queries.echo(self._doubted)

    def _refused(self) -> None:
        self._refusals_left -= 1
        if self._refusals_left > 0:
            self._ask()
        else:
            self.note_failure()

    # Discovery

    async def _discover(self) -> None:
        """Return when it is time to give up."""
        end_s = self._started_s + max(GIVE_UP_S, GIVE_UP_TIMEOUTS * self._timing.timeout_s)
        await self._wait_patiently(self._silence_s, self._failed)
        end_s, searched = max(end_s, self._now() + self._silence_s()), 0
        while (now_s := self._now()) < end_s:
            if echo := self._try_overheard():
                await self._wait_patiently(lambda: self._timing.timeout_s, echo)
            elif self._failed.done() and self._is_in_vain(searched, end_s):
                return
            elif self._is_held_back():
                await self._wait(min(self._next_search_s() - now_s, self._timing.timeout_s))
            elif await self._defer():
                end_s = max(end_s, self._now() + self._silence_s())
            else:
                await self._search()
                searched += 1

    def _try_overheard(self) -> Query | None:
        path = self._searches.take_overheard(self._to.name)
        return self._queries.echo(path, is_overheard=True) if path else None

    async def _defer(self) -> bool:
        """Listen before sending, as on Ethernet. Return True if the searches of others go first.

        Many failures start many searches at once. Where those share processors, all would be
        answered late, and none would be in time to show the others a path.
        """
        is_quiet = self._now() - self._searches.heard_s > LONGEST_DEFERRAL_S
        if is_quiet or self._now() - self._started_s > MAX_SILENCE_FOR_LOAD_S:
            return False
        await self._wait(self._plane.links.random.uniform(0, self._deferral_s))
        self._deferral_s = min(2 * self._deferral_s, LONGEST_DEFERRAL_S)
        is_busy = self._now() - self._searches.heard_s < UNDER_WAY_LATENESSES * self._late_s
        return is_busy or self._searches.has_overheard(self._to.name) or self._is_held_back()

    def _is_held_back(self) -> bool:
        return self._next_search_s() > self._now()

    async def _search(self) -> None:
        """Start a search, and give its answer time."""
        self._searches.start(self._table, self._now())
        # A load may be over long before the silence that it calls for now.
        least_s = max(min(self._silence_s(), LONGEST_SEARCH_PAUSE_S), self._silence_for_size_s())
        self._to.back_off(self._now(), least_s)
        await self._wait_patiently(self._silence_s, self._queries.search())

    def _next_search_s(self) -> float:
        """The name's back-off and the router's budget must both allow it."""
        return max(self._back_off_ends_s(), self._searches.next_start_s(self._table))

    def _back_off_ends_s(self) -> float:
        """The last search may only be slow, if it is one of many."""
        return self._to.search_s + self._searches.congestion_s(self._now())

    def _is_in_vain(self, searched: int, end_s: float) -> bool:
        """Say whether this attempt has searched enough, an earlier one just has, or none can."""
        if searched >= (SEARCHES_IF_LOSSY if self._timing.is_lossy else 1):
            return True
        has_just_searched = not searched and self._back_off_ends_s() > self._now()
        return has_just_searched or self._next_search_s() > end_s

    def _renew_miss(self) -> bool:
        """The directory's word stands, now that a search has not found the node either."""
        if is_missing := self._to.missed_s > -inf and self._is_current():
            self._to.missed_s = self._now()
        return is_missing

    def _is_current(self) -> bool:
        return self._table is not None and self._to.epoch == self._table.epoch

    # Time

    async def _wait(self, seconds: float, early: asyncio.Future[None] | None = None) -> None:
        """Sleep, or until something is done, and note how late the timer is."""
        due_s = self._now() + seconds
        seconds += 0.001  # Timers may fire that much early.
        await (asyncio.wait([early], timeout=seconds) if early else asyncio.sleep(seconds))
        self._late_s = max(self._now() - due_s, self._late_s / 2)

    async def _wait_patiently(
        self, timeout_s: Callable[[], float], awaited: asyncio.Future[None]
    ) -> None:
        """Wait out a timeout, which may shrink meanwhile, and then any load that explains it."""
        since_s, end_s = self._now(), inf
        while not awaited.done() and (end_s := min(end_s, since_s + timeout_s())) > self._now():
            await self._wait(min(end_s - self._now(), REVIEW_S), awaited)
        while not awaited.done() and self._is_only_slow():
            await self._wait(MIN_TIMEOUT_S, awaited)

    def _silence_s(self) -> float:
        return max(SILENT_TIMEOUTS * self._timing.timeout_s, self._silence_for_size_s())

    def _silence_for_size_s(self) -> float:
        node_count = self._table.network_size if self._table else 0
        return min(SILENCE_PER_NODE_S * node_count, MAX_SILENCE_FOR_SIZE_S)

    def _is_only_slow(self) -> bool:
        """If our own timers are late, each router on the way there and back may be as late."""
        hops = 2 * self._table.hop_limit if self._table else 0
        return self._now() - self._started_s < min(self._late_s * hops, MAX_SILENCE_FOR_LOAD_S)
