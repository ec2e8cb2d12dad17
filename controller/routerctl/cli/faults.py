"""Commands that take links and routers out of use, and bring them back."""

from collections.abc import Callable
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from routerctl.cli.lab import Jitter, Loss, Rate, lab_flag
from routerctl.cli.network import set_drained
from routerctl.cli.output import say
from routerctl.cli.session import Net, on_lab
from routerctl.errors import InputError
from routerctl.hints import DEFAULT_NET

if TYPE_CHECKING:
    from routerctl.lab.network import LabNetwork


class _LinkAction(StrEnum):
    DOWN = "down"
    UP = "up"
    SET = "set"


class _NodeAction(StrEnum):
    KILL = "kill"
    START = "start"
    DRAIN = "drain"
    UNDRAIN = "undrain"


def link(
    action: Annotated[_LinkAction, typer.Argument(metavar="down|up|set", show_default=False)],
    a: Annotated[str, typer.Argument(metavar="A", show_default=False)],
    b: Annotated[str, typer.Argument(metavar="B", show_default=False)],
    delay: Annotated[str | None, lab_flag(metavar="TIME", text="One way, such as 5ms.")] = None,
    jitter: Jitter = None,
    loss: Loss = None,
    rate: Rate = None,
    net: Net = DEFAULT_NET,
) -> None:
    """Cut a lab's link silently, mend it, or set its delay, jitter, loss and rate (0 for none)."""
    from routerctl.lab.impairments import Conditions, describe
    from routerctl.lab.site import Site

    conditions = Conditions(delay, jitter, loss, rate)
    if action != "set" and conditions != Conditions():
        raise InputError("--delay, --jitter, --loss and --rate go with `link set`")

    async def change(network: "LabNetwork") -> str:
        site, ends = Site(network), (network.name(a), network.name(b))
        if action == "set":
            return f"has {describe(await site.impair(*ends, conditions))}"
        await site.set_cut(*ends, cut=action == "down")
        return "is cut" if action == "down" else "is mended"

    say(f"{a} – {b} {on_lab(net, change)}.")


def node(
    action: Annotated[
        _NodeAction, typer.Argument(metavar="kill|start|drain|undrain", show_default=False)
    ],
    names: Annotated[list[str], typer.Argument(metavar="NAME...", show_default=False)],
    force: Annotated[
        bool, typer.Option("--force", help="Drain even if it splits the network.")
    ] = False,
    net: Net = DEFAULT_NET,
) -> None:
    """Kill or start a lab's routers; or, in any network, drain routers for maintenance."""
    from routerctl.lab.site import Site

    if action in ("drain", "undrain"):
        set_drained(net, names, drained=action == "drain", force=force)
        return

    async def change(network: "LabNetwork") -> dict[str, bool]:
        site, known = Site(network), [network.name(name) for name in names]
        was_running = {name: site.routers.is_running(name) for name in known}
        if action == "kill":
            await site.kill(*known)
        else:
            await site.start(*known)
            site.processes.release()
        return was_running

    was_running, kills = on_lab(net, change), action == "kill"
    if changed := [name for name in was_running if was_running[name] == kills]:
        say(f"{'Killed' if kills else 'Started'} {', '.join(changed)}.")
    if left := [name for name in was_running if was_running[name] != kills]:
        say(f"Already {'stopped' if kills else 'running'}: {', '.join(left)}.")


COMMANDS: dict[str, Callable[..., None]] = {"link": link, "node": node}
