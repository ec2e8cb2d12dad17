"""Sending real packets, and measuring the routes that their traces tell."""

from __future__ import annotations

import asyncio
from collections import Counter, defaultdict, deque
from collections.abc import AsyncIterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from routerctl.control.live import LiveNetwork
from routerctl.control.tasks import for_each
from routerctl.errors import NetworkError
from routerctl.evaluate.distances import distances, distances_both_ways
from routerctl.evaluate.pairs import sample_pairs
from routerctl.evaluate.routes import Route, traced_route
from routerctl.evaluate.stretch import LOST, Samples, Verification, judge
from routerctl.plan import Plan
from routerctl.progress import Progress, quiet
from routerctl.schemes.scheme import Bound
from routerctl.topology.model import Topology
from routerd import ControlError
from routerd.api.client import MAX_SENDS_AT_ONCE
from routerd.core.epoch import epoch_counter
from routerd.wire.v1.control_pb2 import SendRequest, SendResult

PAIRS_AT_ONCE = 32
# For a pair whose two packets an install came between.
ATTEMPTS = 4


@dataclass(frozen=True)
class Trip:
    """What became of one real packet."""

    route: Route
    epoch: int | None
    """None if the source's router is down, or has no table."""
    bypassed: bool
    """It went around a link that was down, and so is outside the promise on stretch."""
    rtt_ms: float | None
    plan: Plan = field(repr=False)
    """The plan that routed it."""

    @cached_property
    def shortest(self) -> float | None:
        """What the shortest path of that plan's topology costs, if the packet arrived."""
        topology, names = self.plan.topology, self.route.as_json()
        distance = _distance(topology, names["src"], names["dst"])
        return topology.cost(distance) if self.route.delivered else None

    def as_json(self) -> dict[str, Any]:
        """Return what `routerctl send --json` prints."""
        extras = {"epoch": self.epoch, "bypassed": self.bypassed, "rtt_ms": self.rtt_ms}
        return self.route.as_json() | extras


@dataclass(frozen=True)
class LiveVerification(Verification):
    bypassed: int = 0
    """How many pairs used a bypass. They count in the stretch, and never as violations."""
    reasons: dict[str, int] = field(default_factory=dict)
    """Why packets were lost, and how many."""

    def as_json(self) -> dict[str, Any]:
        fields = super().as_json()
        del fields["header_bytes"]  # Traces do not tell.
        return fields | {"bypassed": self.bypassed, "reasons": self.reasons}


def distance_to_tell(plan: Plan, source: str, destination: str) -> int:
    """Return what a sender supplies to `known-distance`, and 0 for other schemes."""
    return _distance(plan.topology, source, destination) if plan.needs_distance else 0


def echo_request(plan: Plan, source: str, destination: str, handshake: bool) -> SendRequest:
    plan.promise(handshake=handshake)  # Refuses a scheme that has none.
    distance = distance_to_tell(plan, source, destination)
    return SendRequest(name=destination, echo=True, handshake=handshake, distance=distance)


async def pings(
    network: LiveNetwork, source: str, request: SendRequest, count: int, interval_s: float
) -> AsyncIterator[SendResult]:
    """Yield the results in order. A packet leaves on time even while earlier ones are missing."""
    loop = asyncio.get_running_loop()
    under_way: deque[asyncio.Task[SendResult]] = deque()
    started_s, sent = loop.time(), 0
    try:
        while sent < count or under_way:
            may_send = sent < count and len(under_way) < MAX_SENDS_AT_ONCE
            wait_s = started_s + sent * interval_s - loop.time() if may_send else None
            if under_way and under_way[0].done():
                yield under_way.popleft().result()
            elif wait_s is not None and not wait_s > 0:
                under_way.append(loop.create_task(submit(network, source, request)))
                sent += 1
            elif under_way:
                await asyncio.wait([under_way[0]], timeout=wait_s)
            else:
                await asyncio.sleep(wait_s or 0)
    finally:
        for task in under_way:
            task.cancel()


async def trip(network: LiveNetwork, source: str, request: SendRequest, expected: Plan) -> Trip:
    """Send a traced packet, and wait for its fate. `expected` is the plan that should be active."""
    request.trace = request.confirm = True
    result = await submit(network, source, request)
    plan = expected
    if result.plan_digest not in (b"", expected.digest):
        if (used := network.plan(result.plan_digest)) is None:
            raise NetworkError(
                f"router {source!r} runs a plan that is not in {network.folder.path}"
            )
        plan = used
    topology, reason = plan.topology, result.reason or None
    ends = topology.index_of_name(source), topology.index_of_name(request.name)
    if reason == "unknown_name" and topology.components[ends[0]] != topology.components[ends[1]]:
        reason = "other_component"
    end = topology.index_of_name(result.reached) if result.reached else None
    route = traced_route(plan, *ends, result.trace, end=end, reason=reason)
    rtt_ms = round(result.rtt_ms, 3) if route.delivered else None
    return Trip(route, epoch_counter(result.epoch) or None, result.bypassed, rtt_ms, plan)


async def pingall(
    network: LiveNetwork,
    count: int | Literal["all"] = 10_000,
    *,
    seed: int = 0,
    handshake: bool = False,
    progress: Progress = quiet,
) -> LiveVerification:
    """Send one packet each way between pairs that the running plan connects."""
    plan = network.running_plan()
    bound = plan.promise(handshake=handshake)
    sweep = await asyncio.to_thread(_Sweep, network, plan, count, seed, handshake)
    rows = range(len(sweep.samples.pairs))

    async def measure(row: int) -> None:
        progress("Packets", row, len(rows))
        await sweep.measure(row)

    await for_each(rows, measure, PAIRS_AT_ONCE)
    fields = vars(replace(judge(sweep.samples, bound), violations=sweep.count_violations()))
    return LiveVerification(**fields, bypassed=sweep.bypassed, reasons=dict(sweep.reasons))


async def submit(network: LiveNetwork, source: str, request: SendRequest) -> SendResult:
    try:
        return await network.router(source).submit(request)
    except ControlError:
        return SendResult(reason="router_down")


def _distance(topology: Topology, source: str, destination: str) -> int:
    """Return 0 where there is no way."""
    ends = np.array([[topology.index_of_name(source)], [topology.index_of_name(destination)]])
    return max(int(distances(topology, ends[0], ends[1])[0]), 0)


class _Sweep:
    """Plans may be installed meanwhile, so each pair is judged by the one that routed it."""

    def __init__(
        self, network: LiveNetwork, plan: Plan, count: int | Literal["all"], seed: int, shake: bool
    ) -> None:
        self._network, self._first, self._latest, self._handshake = network, plan, plan, shake
        pairs = sample_pairs(plan.topology, count, seed)
        shortest = distances_both_ways(plan.topology, pairs)
        self.samples = Samples(pairs, np.full_like(shortest, LOST), shortest)
        self.bypassed = 0
        self.reasons: Counter[str] = Counter()
        self._rows_by_bound: dict[Bound, list[int]] = defaultdict(list)

    async def measure(self, row: int) -> None:
        a, b = (self._first.topology.names[node] for node in self.samples.pairs[row])
        for _ in range(ATTEMPTS):
            plan = self._latest
            if plan is not self._first:
                ends = np.array([[plan.topology.index_of_name(a), plan.topology.index_of_name(b)]])
                if (shortest := distances_both_ways(plan.topology, ends)[0]).min() > 0:
                    self.samples.distances[row] = shortest
            there, back = self.samples.distances[row].tolist()
            trips = [await self._trip(a, b, there, plan), await self._trip(b, a, back, plan)]
            self._latest = trips[1].plan
            is_of_one_plan = all(each.plan is plan for each in trips)
            if is_of_one_plan or not all(each.route.delivered for each in trips):
                break  # A loss is never tried again.
        self.samples.costs[row] = [each.route.weight or LOST for each in trips]
        self.reasons.update(each.route.reason for each in trips if each.route.reason)
        if any(each.bypassed for each in trips):
            self.bypassed += 1
        elif is_of_one_plan:
            shook_hands = self._handshake and plan.scheme == self._first.scheme
            self._rows_by_bound[plan.promise(handshake=shook_hands)].append(row)

    def count_violations(self) -> int:
        pairs, costs, shortest = self.samples.pairs, self.samples.costs, self.samples.distances
        return sum(
            judge(Samples(pairs[rows], costs[rows], shortest[rows]), bound).violations
            for bound, rows in self._rows_by_bound.items()
        )

    async def _trip(self, source: str, destination: str, distance: int, plan: Plan) -> Trip:
        request = SendRequest(name=destination, echo=True, handshake=self._handshake)
        request.distance = distance if plan.needs_distance else 0
        return await trip(self._network, source, request, plan)
