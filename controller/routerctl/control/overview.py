"""The state of a whole network, as `routerctl status --json` prints it."""

from __future__ import annotations

from typing import Any

from routerctl.control.identity import recorded_process
from routerctl.control.live import LiveNetwork
from routerctl.control.survey import links_down, survey
from routerd.core.epoch import epoch_counter
from routerd.wire.v1.control_pb2 import Status


async def overview(network: LiveNetwork) -> dict[str, Any]:
    statuses, intent = await survey(network), network.intent()
    controller = recorded_process(network.folder.path / "controller.json")
    newest = max((status.active for status in statuses.values()), default=0)
    return {
        "epoch": epoch_counter(newest) or None,
        "routers": [_router(network, name, statuses.get(name)) for name in network.names],
        "controller": {"up": controller is not None, "pid": controller and controller.pid},
        "backend": network.inventory.backend,
        "transport": network.inventory.transport,
        "hello_ms": network.inventory.hello_ms,
        "links_down": sorted(links_down(network.links, statuses)),
        "left_out": sorted(intent.left_out) if intent else [],
    }


def _router(network: LiveNetwork, name: str, answer: Status | None) -> dict[str, Any]:
    status = answer or Status()
    return {
        "name": name,
        "up": answer is not None,
        "pid": status.pid or None,
        "epoch": epoch_counter(status.active) or None,
        "version": status.version or None,
        "control": network.inventory.controls[name],
        "endpoint": network.inventory.endpoints[name],
        "links": len(network.inventory.links_of[name]),
        "links_up": sum(link.up for link in status.links),
        "packet_drops": dict(sorted(status.packet_drops.items())),
        "frame_drops": dict(sorted(status.frame_drops.items())),
    }
