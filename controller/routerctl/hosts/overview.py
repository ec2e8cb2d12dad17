"""The state of a network of hosts, as `routerctl status --json` prints it."""

from __future__ import annotations

from typing import Any

from routerctl.control.identity import recorded_process
from routerctl.control.survey import links_down, survey
from routerctl.hosts.network import HostNetwork
from routerd import ControlError
from routerd.core.epoch import epoch_counter
from routerd.wire.v1.control_pb2 import Status


async def overview(network: HostNetwork) -> dict[str, Any]:
    network.require_members()
    statuses, intent = await survey(network), network.intent()
    controller = recorded_process(network.folder.path / "controller.json")
    transports = {wire.transport for wire in network.members.wires}
    return {
        "epoch": epoch_counter(max((s.active for s in statuses.values()), default=0)) or None,
        "routers": [_router(network, name, statuses.get(name)) for name in network.names],
        "controller": {"up": controller is not None, "pid": controller and controller.pid},
        "transport": "mixed" if len(transports) > 1 else min(transports, default="udp"),
        "hello_ms": network.members.hello_ms,
        "links_down": sorted(links_down(network.links, statuses)),
        "left_out": sorted(intent.left_out) if intent else [],
    }


async def silence(network: HostNetwork, name: str) -> str:
    """Return why a router does not answer: a closed port, a wrong certificate, a wrong token."""
    try:
        await network.router(name).status()
    except ControlError as error:
        return f"at {network.control(name)}, {error}"
    return f"at {network.control(name)}, router {name!r} answers only at times"


def _router(network: HostNetwork, name: str, answer: Status | None) -> dict[str, Any]:
    status = answer or Status()
    return {
        "name": name,
        "up": answer is not None,
        "pid": status.pid or None,
        "epoch": epoch_counter(status.active) or None,
        "version": status.version or None,
        "control": network.control(name),
        "endpoint": network.endpoint(name),
        "links": len(network.link_config(name).links),
        "links_up": sum(link.up for link in status.links),
        "packet_drops": dict(sorted(status.packet_drops.items())),
        "frame_drops": dict(sorted(status.frame_drops.items())),
    }
