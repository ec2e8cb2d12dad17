"""A plan's routers without sockets: the daemon's own core, on the same serialized configs."""

from __future__ import annotations

from collections import OrderedDict
from typing import TYPE_CHECKING, NamedTuple

from routerctl.errors import InputError
from routerctl.evaluate.distances import link_weight
from routerd.core.errors import ConfigError, reason_name
from routerd.core.router import Action, Core, Dropped, Transmit
from routerd.core.table import Table
from routerd.wire.v1.packet_pb2 import KIND_HANDSHAKE, Packet, Trace

if TYPE_CHECKING:
    from routerctl.plan.plan import Plan

# Of serialized configs. Unpacked for forwarding, they take about twenty times as much.
_CACHE_BYTES = 32 * 1024 * 1024


class Walk(NamedTuple):
    end: int
    """The node where the packet stopped."""
    reason: str | None
    """None if it arrived."""
    weight: int
    header_bytes: int
    """The most on any link."""
    trace: Trace


class _Router(NamedTuple):
    core: Core
    table: Table
    config_bytes: int


class OfflineNetwork:
    """Starts each router when a packet first needs it, and forgets those unused the longest."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._routers: OrderedDict[int, _Router] = OrderedDict()
        self._cached_bytes = 0
        self._ids = {name: node for node, name in enumerate(plan.topology.names)}

    def walk(
        self, source: int, destination: int, *, handshake: bool, distance: int, traced: bool
    ) -> Walk:
        """Send an empty packet, after a handshake if asked, and follow it."""
        # Held here, since a handshake's result must outlive whatever the cache does.
        ends = {node: self._router(node) for node in (source, destination)}
        sender, label = ends[source].core, ends[destination].table.label
        if handshake and source != destination:
            request = Packet(kind=KIND_HANDSHAKE)
            self._follow(source, sender.send(request, label, 0), ends)
        packet = Packet(distance=distance, session=handshake)
        if traced:
            packet.header.trace.SetInParent()
        return self._follow(source, sender.send(packet, label, 0), ends)

    def _follow(self, node: int, actions: list[Action], ends: dict[int, _Router]) -> Walk:
        topology, weight, header_bytes = self.plan.topology, 0, 0
        while isinstance(action := actions[0], Transmit):
            peer = self._ids[action.peer]
            link = link_weight(topology, node, peer)
            if link is None:
                return Walk(node, "no_such_link", weight, header_bytes, Trace())
            node, weight, header_bytes = peer, weight + link, max(header_bytes, len(action.data))
            actions = (ends.get(node) or self._router(node)).core.receive(action.data, 0)
        reason = reason_name(action.reason) if isinstance(action, Dropped) else None
        trace = action.packet.header.trace if action.packet else Trace()
        return Walk(node, reason, weight, header_bytes, trace)

    def _router(self, node: int) -> _Router:
        if router := self._routers.get(node):
            self._routers.move_to_end(node)
            return router
        config = self.plan.config(node).SerializeToString()
        try:
            table = Table.parse(config)
            core = Core(table.label.name)
            core.stage(table)
        except ConfigError as error:
            name = self.plan.topology.names[node]
            raise InputError(f"the router {name!r} refuses its config: {error}") from None
        core.activate(table.epoch)
        router = self._routers[node] = _Router(core, table, len(config))
        self._cached_bytes += len(config)
        while self._cached_bytes > _CACHE_BYTES and len(self._routers) > 1:
            self._cached_bytes -= self._routers.popitem(last=False)[1].config_bytes
        return router
