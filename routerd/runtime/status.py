"""What a router's status tells of its links and its services."""

from __future__ import annotations

from routerd.links.link import Link
from routerd.runtime.exchange import Exchange
from routerd.wire.v1.control_pb2 import LinkStatus, ServiceStatus


def link_status(link: Link) -> LinkStatus:
    return LinkStatus(
        peer=link.peer,
        up=link.up,
        hears=link.hears,
        rekeying=link.seal.rekeying,
        failures=link.failures,
        packets_sent=link.packets_sent,
        packets_received=link.packets_received,
        last_fault=link.last_fault,
        congested=link.congested,
        greetings=link.greetings,
    )


def service_statuses(exchange: Exchange) -> list[ServiceStatus]:
    services = exchange.services()
    if exchange.mailbox:
        services[0] = False  # It makes room by letting the oldest message go.
    return [ServiceStatus(service=service, full=services[service]) for service in sorted(services)]
