"""When to make end-to-end keys: before the first packet, as they age, and after a restart."""

from __future__ import annotations

import asyncio
import time
from contextlib import ExitStack, suppress
from functools import partial
from math import inf

from routerd.core.errors import DropError, reason_name
from routerd.core.keys import is_same_node
from routerd.core.rate import RateLimit
from routerd.core.router import Action, Arrived
from routerd.end_to_end.config import EndToEndSettings
from routerd.end_to_end.guard import Guard
from routerd.end_to_end.keys import PeerKeys
from routerd.errors import RouterError, UnreachableError
from routerd.runtime.data_plane import DataPlane
from routerd.runtime.destination import BROKEN, Route, end_of
from routerd.runtime.errors import HandshakeLostError
from routerd.runtime.names import Resolver
from routerd.wire.v1 import packet_pb2 as wire
from routerd.wire.v1.end_to_end_pb2 import STAGE_SEAL, Introduction
from routerd.wire.v1.label_pb2 import Label
from routerd.wire.v1.packet_pb2 import Packet

MAX_EXCHANGES = 1024
# A try does not end those before it, so on a long path they overlap.
MOST_RETRY_S, BACK_OFF = 2.0, 1.3
# An exchange is given up after so many of the network's timeouts, and no sooner than this.
TIMEOUTS, LEAST_TIMEOUT_S = 4, 10.0
MAX_REPAIRS = 2
# Between two exchanges with a peer that we have keys with, or that has refused us.
HOLD_DOWN_S = 1.0
# Anyone can send a packet under unknown keys, and each may cost a look-up and a handshake.
RECOVERIES_PER_S = 50
SWEEP_S = 60.0

_CONGESTION = (wire.REASON_QUEUE_FULL, wire.REASON_HANDSHAKE_LIMIT)
_PROVEN_REFUSALS = (wire.REASON_REVOKED, wire.REASON_EXPIRED)
_LASTING = ("revoked", "expired", "foreign")

_Outcome = asyncio.Future[RouterError | None]


class KeyExchange:
    """Runs one exchange for each peer, however many packets wait for it."""

    def __init__(self, plane: DataPlane, resolver: Resolver) -> None:
        self.guard: Guard | None = None
        """None while end-to-end encryption is off."""
        self._plane, self._core, self._resolver = plane, plane.core, resolver
        self._loop, self._clock = asyncio.get_running_loop(), plane.links.clock
        self._outcomes: dict[str, _Outcome] = {}
        self._recoveries = RateLimit(RECOVERIES_PER_S)
        self._sweeper: asyncio.Task[None] | None = None
        plane.on_key_message = self._receive

    def configure(self, settings: EndToEndSettings | None) -> None:
        if settings and self.guard:
            self.guard.configure(settings)
        elif settings:
            self.guard = Guard(settings, time.time)
            self.guard.on_unknown_keys = self._recover
        else:
            self.guard = None
        self._core.guard = self.guard
        if not self._seals():
            for name in self._outcomes:
                self._settle(name, None)

    def is_under_way(self, name: str) -> bool:
        return name in self._outcomes

    def try_use(self, name: str, route: Route) -> bool:
        """Return False if a packet must wait for `agree`. Keys that are due are renewed.

        Raises UnreachableError if a forged answer has made the route lead to another node.
        """
        if not self._seals():
            return True
        peer = end_of(route)
        if peer != name and not is_same_node(peer, name):
            self._resolver.destination(name).path = ()
            raise UnreachableError(name, "bad_label", self._core.name)
        keys = self._current(peer)
        if keys is None or keys.is_outdated:
            return peer == self._core.name
        if keys.is_due(self._clock()) and self._try_acquire(keys):
            self._begin(peer, route)
        return True

    async def agree(self, route: Route) -> None:
        """Make new keys, or join the exchange that is under way. Raises RouterError."""
        outcome = self._begin(name := end_of(route), route)
        if outcome is None:
            self._core.count(wire.REASON_QUEUE_FULL, None)
            raise UnreachableError(name, "queue_full", self._core.name)
        if error := await asyncio.shield(outcome):
            self._plane.require_open()
            raise error.with_traceback(None)

    async def replace(self, route: Route, refused_s: float) -> None:
        """As `agree`, unless there are newer keys than those of a packet that was refused."""
        keys = self._current(end_of(route))
        if self._seals() and (keys is None or keys.made_s <= refused_s):
            await self.agree(route)

    def _current(self, name: str) -> PeerKeys | None:
        return self.guard.keys.current(name, self._clock()) if self.guard else None

    def _seals(self) -> bool:
        return self.guard is not None and self.guard.settings.stage >= STAGE_SEAL

    def _try_acquire(self, keys: PeerKeys) -> bool:
        if self._clock() < keys.tried_s + HOLD_DOWN_S:
            return False
        keys.tried_s = self._clock()
        return True

    def _recover(self, name: str) -> None:
        """The peer has keys that we have lost. It takes up the new ones at our first packet."""
        if name in self._outcomes or name == self._core.name:
            return
        keys = self._current(name)
        if (keys is None or self._try_acquire(keys)) and self._recoveries.allows(self._clock()):
            self._begin(name, None)

    def _begin(self, name: str, route: Route | None) -> _Outcome | None:
        if name not in self._outcomes and len(self._outcomes) < MAX_EXCHANGES:
            outcome = self._outcomes[name] = self._loop.create_future()
            task = self._plane.spawn(self._run(name, route))
            task.add_done_callback(partial(_give_up, name, outcome))
            outcome.add_done_callback(partial(self._end, name, task))
        return self._outcomes.get(name)

    def _end(self, name: str, task: asyncio.Task[None], outcome: _Outcome) -> None:
        task.cancel()
        error = outcome.result()
        if isinstance(error, UnreachableError) and error.reason in _LASTING:
            self._loop.call_later(HOLD_DOWN_S, self._outcomes.pop, name)
        else:
            del self._outcomes[name]

    def _settle(self, name: str, error: RouterError | None) -> None:
        if (outcome := self._outcomes.get(name)) and not outcome.done():
            outcome.set_result(error)

    async def _run(self, name: str, route: Route | None) -> None:
        try:
            with ExitStack() as tries:
                await self._keep_asking(name, route, tries)
        except RouterError as refusal:
            self._settle(name, refusal)

    async def _keep_asking(self, name: str, route: Route | None, tries: ExitStack) -> None:
        """Ask until the time is up, or a reply has this cancelled. Raises RouterError."""
        timing, resolver = self._plane.round_trip, self._resolver
        retry_s, repairs_left = timing.retry_s if timing.is_lossy else timing.timeout_s, MAX_REPAIRS
        doubt_s = self._clock() + timing.timeout_s
        end_s = self._clock() + max(TIMEOUTS * timing.timeout_s, LEAST_TIMEOUT_S)
        routes: dict[asyncio.Future[HandshakeLostError], Route] = {}  # By each try's loss.
        while self._clock() < end_s:
            route = route or await resolver.resolve(name)
            routes[self._ask(name, route, tries)] = route
            pause_s = min(retry_s, MOST_RETRY_S)
            await asyncio.wait(routes, timeout=pause_s, return_when="FIRST_COMPLETED")
            if lost := next((each for each in routes if each.done()), None):
                repairs_left -= 1
                await self._repair(name, routes[lost], lost.result(), may_repair=repairs_left >= 0)
                routes.clear()
            elif self._clock() >= doubt_s:
                resolver.find(resolver.destination(name), route)
                doubt_s = inf
            route, retry_s = None, retry_s * BACK_OFF

    async def _repair(
        self, name: str, route: Route, loss: HandshakeLostError, *, may_repair: bool
    ) -> None:
        """Return if there is another route to try, and else raise the loss."""
        if may_repair and loss.report.reason in BROKEN:
            found = self._resolver.repair(self._resolver.destination(name), route)
            if found is not None and await asyncio.shield(found):
                return
        raise loss

    def _ask(self, name: str, route: Route, tries: ExitStack) -> asyncio.Future[HandshakeLostError]:
        """Send a request. Return what tells of its loss, unless the cause is congestion."""
        lost: asyncio.Future[HandshakeLostError] = self._loop.create_future()

        def note_loss(report: wire.Report, at: str) -> None:
            if report.reason not in _CONGESTION:
                error = HandshakeLostError(name, reason_name(report.reason), at)
                error.report = report
                lost.set_result(error)

        def on_answer(answer: Arrived | None) -> None:
            if answer and answer.packet.kind == wire.KIND_NOTICE:
                note_loss(answer.packet.report, answer.source.name)

        if self.guard is None:
            return lost
        handshaker, pending = self.guard.handshaker, self._plane.pending
        packet = Packet(kind=wire.KIND_KEY_REQUEST)
        packet.header.trace.SetInParent()
        pending.expect(packet, on_answer)
        tries.callback(pending.forget, packet.id)
        try:
            index, packet.payload = handshaker.request(name, self._propose_tree(route))
            tries.callback(handshaker.abandon, index)
            self._plane.launch(packet, route)
        except DropError as drop:
            pending.forget(packet.id)
            note_loss(wire.Report(reason=drop.reason), self._core.name)
        return lost

    def _receive(self, arrived: Arrived, now_s: float) -> list[Action]:
        packet, source = arrived.packet, arrived.source
        try:
            if self.guard is None:
                raise DropError(wire.REASON_NO_KEYS)
            if packet.kind == wire.KIND_KEY_REQUEST:
                decide = partial(self._decide_tree, source)
                reply = self.guard.handshaker.respond(source.name, packet.payload, now_s, decide)
                answer = Packet(kind=wire.KIND_KEY_REPLY, payload=reply)
            else:
                self._finish(self.guard, arrived, now_s)
                answer = Packet(kind=wire.KIND_ECHO)  # It shows the responder that we have them.
        except DropError as error:
            return self._core.drop(packet, error.reason, now_s)
        if self._sweeper is None or self._sweeper.done():
            self._sweeper = self._plane.spawn(self._sweep())
        return self._core.answer(packet, answer, now_s)

    def _finish(self, guard: Guard, reply: Arrived, now_s: float) -> None:
        name = reply.source.name
        try:
            theirs = guard.handshaker.finish(name, reply.packet.payload, now_s)
        except DropError as error:
            if error.reason in _PROVEN_REFUSALS:
                reason = reason_name(error.reason)
                self._settle(name, UnreachableError(name, reason, self._core.name))
            raise
        if theirs.epoch == reply.source.epoch and (epoch := self._core.epochs.get(theirs.epoch)):
            with suppress(DropError):
                epoch.remember(reply.source, theirs.offer)
        self._settle(name, None)

    def _propose_tree(self, route: Route) -> Introduction:
        if isinstance(route, Label) and (epoch := self._core.epochs.get(route.epoch)):
            with suppress(DropError):  # Keys do not need a tree.
                if epoch.needs_handshake(route):
                    return Introduction(offer=epoch.propose(route), epoch=route.epoch)
        return Introduction()

    def _decide_tree(self, source: Label, theirs: Introduction) -> Introduction:
        if theirs.epoch == source.epoch and (epoch := self._core.epochs.get(theirs.epoch)):
            with suppress(DropError):
                return Introduction(offer=epoch.decide(source, theirs.offer), epoch=theirs.epoch)
        return Introduction()

    async def _sweep(self) -> None:
        """Forget expired keys, so that a later theft cannot open what they sealed."""
        while self.guard and not self.guard.keys.is_empty:
            await asyncio.sleep(SWEEP_S)
            if self.guard:
                self.guard.keys.forget_expired(self._clock())


def _give_up(name: str, outcome: _Outcome, ended: asyncio.Task[None]) -> None:
    if not outcome.done():
        outcome.set_result(UnreachableError(name, "handshake_timeout"))
