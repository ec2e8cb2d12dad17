"""One installed plan at one router: its table, its planner and its handshakes."""

from __future__ import annotations

from routerd.core.errors import DropError
from routerd.core.keys import COPIES
from routerd.core.limits import MAX_AGREED_TREES
from routerd.core.planners import find_planner
from routerd.core.planners.offers import choose_offer, cost_through, tree_leg
from routerd.core.table import Table
from routerd.wire.v1.label_pb2 import Label, Offer
from routerd.wire.v1.packet_pb2 import (
    REASON_BAD_LABEL,
    REASON_LINK_DOWN,
    REASON_MALFORMED,
    REASON_OTHER_COMPONENT,
    REASON_STALE_EPOCH,
    Packet,
)


def epoch_counter(epoch: int) -> int:
    """Return the part of an epoch's id that orders it, and that people see."""
    return epoch >> 32


def shortened(label: Label) -> bytes:
    """Return as much of a label as an IP packet without an id carries."""
    short: bytes = Label(epoch=label.epoch, name=label.name, node=label.node).SerializeToString()
    return short


class Epoch:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.short_label = shortened(table.label)
        self._planner = find_planner(table.config.scheme)
        # For each peer, its place in the tree that the handshake chose. Oldest first.
        self._agreed_trees: dict[int, Offer] = {}

    def address(self, packet: Packet, label: Label) -> None:
        """Write the header that takes a packet from here to a label."""
        table = self.table
        if label.epoch != table.epoch:
            raise DropError(REASON_STALE_EPOCH)
        if label.component != table.label.component:
            # Where failures have split the plan, a link path may still lead there.
            raise DropError(REASON_LINK_DOWN if table.config.is_partial else REASON_OTHER_COMPONENT)
        packet.header.epoch = table.epoch
        packet.header.destination = label.node
        packet.header.hops_left = table.hop_limit
        packet.source = table.label_bytes
        if label.node == table.node:
            return
        packet.header.numbers[:] = label.numbers[:COPIES]
        if packet.session and (offer := self._agreed_trees.get(label.node)) is not None:
            packet.header.legs.append(tree_leg(offer.root, offer))
            return
        try:
            packet.header.legs.extend(self._planner(table, label, packet.distance))
        except LookupError:
            raise DropError(REASON_BAD_LABEL) from None

    def agreed_tree(self, node: int) -> Offer | None:
        """It is the same object for as long as it holds."""
        return self._agreed_trees.get(node)

    def needs_handshake(self, label: Label) -> bool:
        """Say whether the scheme has a handshake, and there has been none with this node."""
        is_known = label.node == self.table.node or label.node in self._agreed_trees
        return self.table.config.scheme == "roundtrip" and not is_known

    def propose(self, label: Label) -> Offer:
        """Open a handshake: return our place in the tree that we would use."""
        return self.table.offer(self._choose(label).root)

    def decide(self, label: Label, proposed: Offer) -> Offer:
        """Answer a handshake: keep the cheaper tree, and return our place in it."""
        self._require_tree(proposed)
        best = min(proposed, self._choose(label), key=self._rank)
        self.remember(label, best)
        return self.table.offer(best.root)

    def remember(self, label: Label, offer: Offer) -> None:
        """Keep a handshake's result. Past the limit, the oldest is forgotten."""
        self._require_tree(offer)
        self._agreed_trees.pop(label.node, None)
        # A copy, since a part of a message keeps all of that message alive.
        self._agreed_trees[label.node] = Offer.FromString(offer.SerializeToString())
        if len(self._agreed_trees) > MAX_AGREED_TREES:
            del self._agreed_trees[next(iter(self._agreed_trees))]

    def _rank(self, offer: Offer) -> tuple[int, int]:
        return cost_through(self.table, offer), offer.root

    def _choose(self, label: Label) -> Offer:
        if label.component != self.table.label.component:
            raise DropError(REASON_OTHER_COMPONENT)
        try:
            return choose_offer(self.table, label, self.table.trees)
        except LookupError:
            raise DropError(REASON_BAD_LABEL) from None

    def _require_tree(self, offer: Offer) -> None:
        # Each light edge halves the subtree, so no true address has more than 32 ports.
        if offer.root not in self.table.trees or max(len(offer.ports), len(offer.forks)) > 32:
            raise DropError(REASON_MALFORMED)
