"""The one forwarding rule, for every scheme: table + header → port, arrival or drop."""

from __future__ import annotations

from collections.abc import Container

from routerd.core.directory import ANY_NODE
from routerd.core.errors import DropError
from routerd.core.limits import MAX_BYPASS_HOPS
from routerd.core.repair import descent, plan_repair, repair_port
from routerd.core.table import Entry, Table
from routerd.wire.v1.packet_pb2 import (
    REASON_BAD_LEG,
    REASON_BAD_PORT,
    REASON_HOP_LIMIT,
    REASON_LINK_DOWN,
    REASON_MALFORMED,
    REASON_UNKNOWN_TREE,
    STEP_BYPASS,
    STEP_PATH,
    STEP_PROBE,
    STEP_REPAIR,
    STEP_SHORTCUT,
    STEP_TREE_DOWN,
    STEP_TREE_UP,
    Header,
    Leg,
    PortLeg,
    Step,
    TreeLeg,
)

# The port, why it was chosen, and the root that the hop heads for or comes from.
Hop = tuple[int, Step, int]


def forward(table: Table, header: Header, up: Container[str] | None = None) -> str | None:
    """Advance the header by one hop, and return the neighbour to send the packet to.

    `up` holds the neighbours whose links are up; without it, all are. Returns None if the
    packet has arrived. Raises DropError if it can go no further.

    To read a list from a header costs a tenth of a hop, so an unmarked one's are left unread.
    """
    destination, is_bypassed, hops_left = header.destination, header.bypassed, header.hops_left
    if destination == table.node:
        return None
    hop: Hop | None = None
    if is_bypassed and header.bypass:
        hop = _follow_bypass(header)
    elif not hops_left:
        raise DropError(REASON_HOP_LIMIT)
    else:
        header.hops_left = hops_left - 1
        if table.takes_shortcuts and not is_bypassed:
            hop = _shortcut(table, header, destination)
        if hop is None:
            is_repaired = is_bypassed and bool(header.repairs)
            hop = _follow_repair(table, header) if is_repaired else _follow_legs(table, header)
    peers = table.peers
    while hop is not None:
        port, step, root = hop
        peer = peers[port] if port < len(peers) else None
        if peer is None:
            raise DropError(REASON_BAD_PORT)
        if up is None or peer in up:
            break
        hop = _go_around(table, header, hop, up)
    else:
        return None
    if header.HasField("trace"):
        trace = header.trace
        trace.nodes.append(table.node)
        trace.ports.append(port)
        trace.steps.append(step)
        trace.roots.append(root)
    return peer


def most_hops(table: Table, destination: int) -> int:
    return table.directory.hop_limit if destination == ANY_NODE else table.hop_limit


def _go_around(table: Table, header: Header, hop: Hop, up: Container[str]) -> Hop | None:
    """Replace a hop over a link that is down. The link may have failed, or the neighbour."""
    if not header.bypassed:
        del header.repairs[:]
    # A link that is down before a bypass ends is a second failure, so a repair is only a try.
    may_repair = table.prefers_repairs or not header.bypass
    repair = plan_repair(table, header, hop[0]) if may_repair else None
    port = descent(table, header, repair) if repair and table.prefers_repairs else None
    # A way down arrives whichever has failed, and spares the trip to a neighbour that is dead.
    can_descend = port is not None and (table.peers[port] or "") in up
    if not can_descend and (bypass := _start_bypass(table, header, hop, up)):
        return bypass
    if repair is None:
        raise DropError(REASON_LINK_DOWN)
    del header.legs[:], header.bypass[:]
    header.repairs.append(repair)
    header.cursor, header.bypassed = 0, True
    header.hops_left = most_hops(table, header.destination)
    return _follow_repair(table, header)


def _start_bypass(table: Table, header: Header, hop: Hop, up: Container[str]) -> Hop | None:
    """Take the way to the same neighbour by other links, if there is one."""
    port, step, root = hop
    bypass = table.bypasses[port]
    peer = table.peers[bypass[0]] if bypass else None
    if step == STEP_BYPASS or peer is None or peer not in up:
        return None
    if step == STEP_SHORTCUT and root == header.destination and root in table.trees:
        # The packet has left its legs for this tree, and no later router will take a shortcut.
        _replace_legs(header, Leg(tree=TreeLeg(root=root)))
    header.bypassed = True
    header.bypass[:] = bypass
    return _follow_bypass(header)


def _follow_bypass(header: Header) -> Hop:
    if len(header.bypass) > MAX_BYPASS_HOPS:
        raise DropError(REASON_MALFORMED)
    return header.bypass.pop(0), STEP_BYPASS, header.destination


def _follow_repair(table: Table, header: Header) -> Hop | None:
    """Return the next hop, or None where a look-up has found the holder of its record."""
    repair = header.repairs[-1]
    if (port := repair_port(table, header, repair)) is not None:
        return port, STEP_REPAIR, repair.dead
    if header.destination != ANY_NODE:
        raise DropError(REASON_BAD_LEG)
    return None


def _shortcut(table: Table, header: Header, destination: int) -> Hop | None:
    """Take a shortest path if the table holds one: no legs can do better from here."""
    if (port := table.shortest_links.get(destination)) is not None:
        return port, STEP_SHORTCUT, destination
    if entry := table.trees.get(destination):
        # Every router further up is in this tree too, so the header need not change.
        return entry.up, STEP_SHORTCUT, destination
    if _use_stored_route(table, header, destination) and (hop := _follow_legs(table, header)):
        port, _, root = hop
        return port, STEP_SHORTCUT, root
    return None


def _use_stored_route(table: Table, header: Header, destination: int) -> bool:
    """Replace all the legs, if the table holds the destination's address or a path to it."""
    if address := table.addresses.get(destination):
        leg = Leg(tree=TreeLeg(root=table.node, number=address.number, ports=address.ports))
    elif path := table.paths.get(destination):
        leg = Leg(path=PortLeg(ports=path.ports))
    else:
        return False
    _replace_legs(header, leg)
    return True


def _replace_legs(header: Header, leg: Leg) -> None:
    del header.legs[:]
    header.legs.append(leg)
    header.cursor = 0


def _follow_legs(table: Table, header: Header) -> Hop | None:
    """Return the next hop, or None where a look-up has found the holder of its record."""
    legs = header.legs
    while (cursor := header.cursor) < len(legs):
        leg = legs[cursor]
        match leg.WhichOneof("kind"):
            case "tree":
                if hop := _tree_hop(table, leg.tree):
                    return hop
                header.cursor += 1
            case "path":
                if leg.path.ports:
                    return leg.path.ports.pop(0), STEP_PATH, header.destination
                header.cursor += 1
            case "probe":
                probe = leg.probe
                if probe.root != table.node:
                    return _entry(table, probe.root).up, STEP_PROBE, probe.root
                if not _use_stored_route(table, header, header.destination):
                    leg.tree.MergeFromString(probe.SerializeToString())
            case "key" if header.destination == ANY_NODE:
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
        if entry.is_root:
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
