"""Commands about the machine under a lab: what it can run, and running programs in a node."""

import os
import signal
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import typer

from routerctl.cli.options import Json
from routerctl.cli.output import say_json, say_table
from routerctl.cli.session import DEFAULT_NET, Net, Node, on_lab
from routerctl.errors import InputError, did_you_mean
from routerctl.text import printable

if TYPE_CHECKING:
    from routerctl.lab.network import LabNetwork


def execute(
    node: Node,
    command: Annotated[list[str], typer.Argument(metavar="-- COMMAND...", show_default=False)],
    net: Net = DEFAULT_NET,
) -> None:
    """Run a program on a lab's node: in its network namespace, if the back end gives it one."""
    from routerctl.lab.site import Site
    from routerd.forked import enter_namespace

    async def locate(network: "LabNetwork") -> tuple[str | None, dict[str, str]]:
        name = network.name(node)
        return Site(network).routers.namespace(name), {
            "ROUTERCTL_NET": str(network.folder.path),
            "ROUTERD_NAME": name,
            "ROUTERD_CONTROL": network.inventory.controls[name],
            "ROUTERD_TOKEN": network.secrets.tokens_of(name).send,
        }

    namespace, variables = on_lab(net, locate)
    if namespace:
        enter_namespace(namespace)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it, and the program would too.
    try:
        os.execvpe(command[0], command, os.environ | variables)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        print(printable(f"error: cannot run {command[0]!r}: {cause}"), file=sys.stderr)
        raise typer.Exit(127 if isinstance(error, FileNotFoundError) else 126) from None


def address(
    name: Annotated[str, typer.Argument(metavar="NODE", show_default=False)],
    net: Net = DEFAULT_NET,
) -> None:
    """Print a node's IPv6 address, which follows from its name. Routers with --tun carry it."""
    from routerctl.control.folder import Folder
    from routerd import ipv6_address

    async def known(network: "LabNetwork") -> str:
        return network.name(name)

    inventory = Folder(net).inventory()
    print(ipv6_address(on_lab(net, known) if inventory and inventory.is_running else name))


def doctor(
    backend: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Check one, and exit with 1 if it cannot run."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Say which back ends can run here, what the others lack, and how to get it."""
    from routerctl.lab.backends import BACKENDS, lacks, most_routers

    if backend is not None and backend not in BACKENDS:
        hint = did_you_mean(backend, BACKENDS)
        raise InputError(f"the back ends are {', '.join(BACKENDS)}, not {backend!r}{hint}")
    found = {name: lacks(name) for name in ([backend] if backend else BACKENDS)}
    if as_json:
        reports = [
            {
                "name": name,
                "ready": not missing,
                "lacks": [lack._asdict() for lack in missing],
                "most_routers": most_routers(name),
            }
            for name, missing in found.items()
        ]
        say_json({"backends": reports})
    else:
        rows = []
        for name, missing in found.items():
            lines = [f"needs {lack.what}: {lack.remedy}" for lack in missing]
            lines = lines or [f"ready, with room for about {most_routers(name):,} routers"]
            rows += [("" if row else name, line) for row, line in enumerate(lines)]
        say_table(rows)
    if backend and found[backend]:
        raise typer.Exit(1)


COMMANDS: dict[str, Callable[..., None]] = {"exec": execute, "address": address, "doctor": doctor}
