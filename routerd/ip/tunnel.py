"""Between a TUN device and the network: each IP packet becomes one of ours, or an ICMP error."""

from __future__ import annotations

import asyncio
import logging
import os
from contextlib import suppress

from routerd.core.keys import address_of
from routerd.core.limits import IP_SERVICE, MAX_PAYLOAD_BYTES
from routerd.core.rate import RateLimit
from routerd.core.router import fills_a_frame
from routerd.errors import RouterError, UnreachableError
from routerd.ip import datagrams, runs
from routerd.ip.datagrams import Problem
from routerd.ip.device import MIN_MTU, open_device
from routerd.ip.drops import Drop
from routerd.ip.fast_path import FastPath
from routerd.ip.routes import KernelRoutes
from routerd.links.poller import READABLE, new_poller
from routerd.logs import Journal
from routerd.runtime.data_plane import Listener
from routerd.runtime.engine import Engine
from routerd.runtime.losses import LossWatcher
from routerd.runtime.outbox import Outgoing
from routerd.runtime.owners import NOBODY, owner_named
from routerd.wire.v1.label_pb2 import Label
from routerd.wire.v1.packet_pb2 import REASON_QUEUE_FULL, Packet
from routerd.wire.v1.state_pb2 import Settings

COMPLAINTS_PER_S = 100
# What is read in one turn of the loop, so that the links get theirs.
TURN_PACKETS, TURN_BYTES = 64, 128 * 1024
# More would only add delay: TCP slows down when packets are lost, and not before.
MAX_WAITING_BYTES = 256 * 1024
MAX_SIZERS = 256
# Of IPv4 addresses at once.
MAX_LOOKUPS = 256

_log = logging.getLogger(__name__)


class Tunnel:
    """Has the device until `close`. What it drops is among the router's counters."""

    def __init__(self, settings: Settings, engine: Engine) -> None:
        self._plane, self._drops = engine.plane, engine.core.drops
        self._address, self._mtu = address_of(settings.name), settings.tun_mtu or MIN_MTU
        self._device = open_device(settings.tun, self._address, self._mtu)
        self._outbox = engine.outbox(MAX_WAITING_BYTES)
        self._fast_path = FastPath(engine, self._outbox, self._take)
        self._watcher = LossWatcher(engine.plane.pending, self._lost, is_sparing=True)
        self._sizers: dict[str, runs.RunSizer] = {}  # The oldest first.
        self._complaints = RateLimit(COMPLAINTS_PER_S)
        self._owners, self._recent = engine.owners, engine.owners.recent
        self._me = owner_named(settings.name)
        self._held: dict[bytes, tuple[asyncio.Task[None], list[tuple[bytes, str | None]]]] = {}
        self._held_bytes, self._is_busy = 0, False
        self._routes = KernelRoutes(settings.name, settings.tun)
        self._owners.on_change = self._set_routes
        self._owners.reporters.append(self._routes.report)
        self._set_routes()
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._device, self._read)
        self._poller = new_poller()
        self._poller.register(self._device, READABLE)
        self._plane.attach(IP_SERVICE, Listener(self._arrive))
        self._plane.try_receive = self._fast_path.try_receive

    def close(self) -> None:
        self._let_go()
        self._outbox.close()
        self._watcher.close()
        while self._sizers:
            self._sizers.popitem()[1].close()
        self._poller.close()
        os.close(self._device)

    def _set_routes(self) -> None:
        self._routes.configure(self._owners.settings)

    def _let_go(self) -> None:
        """Stop using the device. It may be called twice."""
        self._loop.remove_reader(self._device)
        self._plane.detach(IP_SERVICE)
        self._plane.try_receive = None
        self._owners.on_change = None
        with suppress(ValueError):
            self._owners.reporters.remove(self._routes.report)
        self._routes.close()
        while self._held:
            self._held.popitem()[1][0].cancel()

    def _read(self) -> None:
        count, budget_bytes = 0, TURN_BYTES
        while count < TURN_PACKETS and budget_bytes > 0:
            try:
                data = os.read(self._device, MAX_PAYLOAD_BYTES + 1)
            except BlockingIOError:
                break
            except OSError:
                self._lose_device()
                return
            self._leave(data)
            count, budget_bytes = count + 1, budget_bytes - len(data)
            if count == 1 and not self._is_busy:  # A lone packet should not wait for a second.
                self._plane.links.flush()
                if not self._poller.poll(0, 1):  # That costs less than a read that fails.
                    break
        self._is_busy = count > 1

    def _lose_device(self) -> None:
        """Someone has deleted the interface, whose file stays readable for ever."""
        self._let_go()
        text = "the TUN device was deleted; a restart makes it again"
        Journal(_log, self._plane.core.name).add(logging.WARNING, "tun_lost", text)

    def _leave(self, data: bytes) -> None:
        source, destination = datagrams.ends(data)
        owner = self._recent.get(destination)
        if not owner or owner == self._me or self._recent.get(source) != self._me:
            self._leave_slowly(data, source, destination)
        elif datagrams.is_too_big(data, self._mtu):
            self._refuse(data, Drop.TOO_BIG, datagrams.too_big(self._mtu))
        else:
            self._send(data, owner)

    def _leave_slowly(self, data: bytes, source: bytes, destination: bytes) -> None:
        if not datagrams.is_unicast(destination):
            return  # The kernel greets any new link, by multicast.
        owner = self._owners.get(destination)
        if owner in (NOBODY, self._me):  # The host has no route to a subnet of its own.
            self._refuse(data, Drop.NO_ROUTE, datagrams.NO_ROUTE)
        elif self._owners.get(source) != self._me:
            self._refuse(data, Drop.WRONG_ADDRESS, datagrams.SOURCE_REFUSED)
        elif datagrams.is_too_big(data, self._mtu):
            self._refuse(data, Drop.TOO_BIG, datagrams.too_big(self._mtu))
        elif owner is None:
            self._hold(destination, data, None)
        else:
            self._send(data, owner)

    def _send(self, data: bytes, owner: str) -> None:
        sizer = self._sizer(owner) if runs.is_run(data) else None
        for piece in runs.cut(data, sizer.most_bytes) if sizer else [data]:
            is_watched = not fills_a_frame(piece) and self._watcher.is_due(owner)
            is_sampled = sizer is not None and sizer.count(len(piece))
            if is_watched or is_sampled or not self._fast_path.try_send(piece, owner):
                item = Outgoing(owner, Packet(service=IP_SERVICE, payload=piece), self._done)
                if is_watched:
                    self._watcher.watch(item, owner)
                elif sizer and is_sampled:
                    sizer.sample(item.packet, len(piece))
                self._outbox.send(item)

    def _sizer(self, destination: str) -> runs.RunSizer:
        if destination not in self._sizers:
            if len(self._sizers) >= MAX_SIZERS:
                self._sizers.pop(next(iter(self._sizers))).close()
            self._sizers[destination] = runs.RunSizer(self._plane.pending)
        return self._sizers[destination]

    def _done(self, item: Outgoing, error: RouterError | None) -> None:
        # ICMP must not report congestion.
        if error and not (isinstance(error, UnreachableError) and error.reason == "queue_full"):
            self._refuse(item.packet.payload, Drop.UNREACHABLE, datagrams.ADDRESS_UNREACHABLE)

    def _lost(self, data: bytes, error: UnreachableError) -> None:
        if error.reason == "denied":
            self._refuse(data, Drop.UNREACHABLE, datagrams.PROHIBITED)
        elif error.reason in ("no_listener", "link_down"):
            self._refuse(data, Drop.UNREACHABLE, datagrams.ADDRESS_UNREACHABLE)

    def _arrive(self, packet: Packet, source: Label) -> bool:
        self._take(packet.payload, source.name)
        return True

    def _take(self, data: bytes, name: str) -> None:
        """Hand a packet to the kernel, if it is from the node that it came from, and for us."""
        source, destination = datagrams.ends(data)
        owner = self._recent.get(source) or self._owners.get(source)
        if (self._recent.get(destination) or self._owners.get(destination)) != self._me:
            self._drops[Drop.WRONG_ADDRESS] += 1
        elif owner is None and not self._owners.try_prove(source, name):
            self._hold(source, data, name)
        elif owner is not None and owner != owner_named(name):
            self._drops[Drop.WRONG_ADDRESS] += 1
        elif datagrams.is_too_big(data, self._mtu):
            problem = datagrams.too_big(self._mtu)
            if answer := self._complaint(data, Drop.TOO_BIG, problem, destination):
                self._send(answer, owner_named(name))
        else:
            try:
                os.write(self._device, data)
            except OSError:  # The interface is down, or the kernel finds the packet wrong.
                self._drops[Drop.NOT_TAKEN] += 1

    def _hold(self, address: bytes, data: bytes, sender: str | None) -> None:
        """Keep a packet until an address's owner is known. One from the device has no sender."""
        is_new = address not in self._held
        if self._held_bytes >= MAX_WAITING_BYTES or (is_new and len(self._held) >= MAX_LOOKUPS):
            self._plane.core.count(REASON_QUEUE_FULL, None)
            return
        if is_new:
            self._held[address] = self._plane.spawn(self._release(address)), []
        self._held[address][1].append((data, sender))
        self._held_bytes += len(data)

    async def _release(self, address: bytes) -> None:
        is_found = False
        with suppress(RouterError):
            is_found = bool(await self._owners.find(address))
        for data, sender in self._held.pop(address)[1]:
            self._held_bytes -= len(data)
            if is_found and sender is None:
                self._leave(data)
            elif is_found and sender is not None:
                self._take(data, sender)
            elif sender is None:
                self._refuse(data, Drop.UNREACHABLE, datagrams.ADDRESS_UNREACHABLE)
            else:
                self._drops[Drop.WRONG_ADDRESS] += 1

    def _refuse(self, data: bytes, reason: Drop, problem: Problem) -> None:
        # The kernel drops an IPv4 packet that comes in from one of its own addresses.
        sender = self._address if datagrams.is_ipv6(data) else datagrams.ends(data)[1]
        if answer := self._complaint(data, reason, problem, sender):
            with suppress(OSError):
                os.write(self._device, answer)

    def _complaint(
        self, data: bytes, reason: Drop, problem: Problem, sender: bytes
    ) -> bytes | None:
        self._drops[reason] += 1
        if not self._complaints.allows(self._loop.time()):
            return None
        return datagrams.complaint(data, problem, sender)
