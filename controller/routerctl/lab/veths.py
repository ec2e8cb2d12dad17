"""A lab's network of namespaces: its addresses and interfaces, and the commands that set them up.

A node has one address, on `lo`, and a route to each neighbour's and to no other. Nodes go by
number, since a name may hold anything and an interface's has at most 15 characters.
"""

from __future__ import annotations

from collections.abc import Iterable
from ipaddress import IPv4Address

PORT = 7400
_FIRST_ADDRESS = IPv4Address("10.0.0.1")


def address(node: int) -> str:
    return str(_FIRST_ADDRESS + node)


def endpoint(node: int) -> str:
    return f"{address(node)}:{PORT}"


def interface(neighbour: int) -> str:
    return f"to{neighbour}"


def mac(node: int) -> str:
    """All of a node's interfaces have the same, as no two of them share a wire."""
    return "02:00:" + (node + 1).to_bytes(4).hex(":")


def setup_commands(node: int, neighbours: Iterable[int]) -> list[str]:
    """Return the arguments of `ip` for a node whose veths exist."""
    commands = ["link set lo up", f"address add {address(node)}/32 dev lo"]
    for neighbour in neighbours:
        device, there = interface(neighbour), address(neighbour)
        commands += [
            f"link set {device} up",
            f"route add {there}/32 dev {device} src {address(node)}",
            # All namespaces share one table of neighbours, whose limit spares only static ones.
            f"neighbour replace {there} lladdr {mac(neighbour)} dev {device} nud permanent",
        ]
    return commands
