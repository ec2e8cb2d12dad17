"""What the routers have counted since they started, as `routerctl counters --json` prints it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from routerd.wire.v1.control_pb2 import LinkStatus, Status


def counters(name: str, answer: Status | None) -> dict[str, Any]:
    """A router that does not answer has null for each total."""
    status = answer or Status()
    totals = {
        counter: sum(getattr(link, counter) for link in status.links) if answer else None
        for counter in ("packets_sent", "packets_received", "failures")
    }
    return {
        "name": name,
        "up": answer is not None,
        **totals,
        "packet_drops": _sorted(status.packet_drops),
        "frame_drops": _sorted(status.frame_drops),
        "links": [_link(link) for link in status.links],
        "services": [{"service": each.service, "full": each.full} for each in status.services],
    }


def _link(link: LinkStatus) -> dict[str, Any]:
    fields = ("peer", "up", "hears", "congested", "packets_sent", "packets_received", "failures")
    return {field: getattr(link, field) for field in fields}


def _sorted(drops: Mapping[str, int]) -> dict[str, int]:
    return dict(sorted(drops.items()))
