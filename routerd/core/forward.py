"""The one forwarding rule, for every scheme: table + header → port, arrival or drop."""

from __future__ import annotations

from collections.abc import Container

from routerd.core.errors import DropError
from routerd.core.limits import MAX_BYPASS_HOPS
from routerd.core.table import Entry, Table
from routerd.wire.v1.packet_pb2 import (
    KIND_LOOKUP,
    REASON_BAD_LEG,
    REASON_BAD_PORT,
    REASON_HOP_LIMIT,
    REASON_LINK_DOWN,
    REASON_MALFORMED,
    REASON_UNKNOWN_TREE,
    STEP_BYPASS,
    STEP_PATH,
    STEP_PROBE,
    STEP_SHORTCUT,
    STEP_TREE_DOWN,
    STEP_TREE_UP,
    Leg,
    Packet,
    PortLeg,
    Step,
    TreeLeg,
)

# The port, why it was chosen, and the root that the hop heads for or comes from.
Hop = tuple[int, Step, int]


def forward(table: Table, packet: Packet, up: Container[str] | None = None) -> str | None:
    """Advance the header by one hop, and return the neighbour to send the packet to.

    `up` holds the neighbours whose links are up; without it, all are. Returns None if the
    packet has arrived. Raises DropError if it can go no further.
    """
    if packet.destination == table.node:
        return None
    hop: Hop | None
    if packet.bypassed and packet.bypass:
        hop = _follow_bypass(packet)
    elif not packet.hops_left:
        raise DropError(REASON_HOP_LIMIT)
    else:
        packet.hops_left -= 1
        hop = _shortcut(table, packet) if table.takes_shortcuts and not packet.bypassed else None
        hop = hop or _follow_legs(table, packet)
        if hop is None:
            return None
    port, step, root = hop
    peer = table.peers[port] if port < len(table.peers) else None
    if peer is None:
        raise DropError(REASON_BAD_PORT)
    if up is not None and peer not in up:
        peer, (port, step, root) = _start_bypass(table, packet, hop, up)
    if packet.HasField("trace"):
        trace = packet.trace
        trace.nodes.append(table.node)
        trace.ports.append(port)
        trace.steps.append(step)
        trace.roots.append(root)
    return peer


def _start_bypass(table: Table, packet: Packet, hop: Hop, up: Container[str]) -> tuple[str, Hop]:
    """Replace a hop over a link that is down by the way around it."""
    port, step, root = hop
    bypass = table.bypasses[port]
    peer = table.peers[bypass[0]] if bypass else None
    if step == STEP_BYPASS or peer is None or peer not in up:
        raise DropError(REASON_LINK_DOWN)
    if step == STEP_SHORTCUT and root == packet.destination and root in table.trees:
        # The packet has left its legs for this tree, and no later router will take a shortcut.
        _replace_legs(packet, Leg(tree=TreeLeg(root=root)))
    packet.bypassed = True
    packet.bypass[:] = bypass
    return peer, _follow_bypass(packet)


def _follow_bypass(packet: Packet) -> Hop:
    if len(packet.bypass) > MAX_BYPASS_HOPS:
        raise DropError(REASON_MALFORMED)
    return packet.bypass.pop(0), STEP_BYPASS, packet.destination


def _shortcut(table: Table, packet: Packet) -> Hop | None:
    """Take a shortest path if the table holds one: no legs can do better from here."""
    destination = packet.destination
    if (port := table.shortest_links.get(destination)) is not None:
        return port, STEP_SHORTCUT, destination
    if entry := table.trees.get(destination):
        # Every router further up is in this tree too, so the header need not change.
        return entry.up, STEP_SHORTCUT, destination
    if _use_stored_route(table, packet) and (hop := _follow_legs(table, packet)):
        port, _, root = hop
        return port, STEP_SHORTCUT, root
    return None


def _use_stored_route(table: Table, packet: Packet) -> bool:
    """Replace all the legs, if the table holds the destination's address or a path to it."""
    if address := table.addresses.get(packet.destination):
        leg = Leg(tree=TreeLeg(root=table.node, number=address.number, ports=address.ports))
    elif path := table.paths.get(packet.destination):
        leg = Leg(path=PortLeg(ports=path.ports))
    else:
        return False
    _replace_legs(packet, leg)
    return True


def _replace_legs(packet: Packet, leg: Leg) -> None:
    del packet.legs[:]
    packet.legs.append(leg)
    packet.cursor = 0


def _follow_legs(table: Table, packet: Packet) -> Hop | None:
    """Return the next hop, or None where a look-up has found the holder of its record."""
    while packet.cursor < len(packet.legs):
        leg = packet.legs[packet.cursor]
        match leg.WhichOneof("kind"):
            case "tree":
                if hop := _tree_hop(table, leg.tree):
                    return hop
                packet.cursor += 1
            case "path":
                if leg.path.ports:
                    return leg.path.ports.pop(0), STEP_PATH, packet.destination
                packet.cursor += 1
            case "probe":
                probe = leg.probe
                if probe.root != table.node:
                    return _entry(table, probe.root).up, STEP_PROBE, probe.root
                if not _use_stored_route(table, packet):
                    leg.tree.MergeFromString(probe.SerializeToString())
            case "key" if packet.kind == KIND_LOOKUP:
                return table.directory.hop(leg.key)
            case _:
                break
    raise DropError(REASON_BAD_LEG)


def _tree_hop(table: Table, leg: TreeLeg) -> Hop | None:
    """Return the next hop in a tree, or None where the leg ends."""
    root = leg.root
    entry = _entry(table, root)
    offset = leg.number - entry.first
    if not 0 <= offset < entry.size:
        if root == table.node:
            raise DropError(REASON_BAD_LEG)
        return entry.up, STEP_TREE_UP, root
    if offset == 0:
        return None
    if offset <= entry.heavy_size:
        return entry.heavy, STEP_TREE_DOWN, root
    light_depth = len(entry.ports)
    if light_depth >= len(leg.ports):
        raise DropError(REASON_BAD_LEG)
    return leg.ports[light_depth], STEP_TREE_DOWN, root


def _entry(table: Table, root: int) -> Entry:
    if entry := table.trees.get(root):
        return entry
    raise DropError(REASON_UNKNOWN_TREE)
