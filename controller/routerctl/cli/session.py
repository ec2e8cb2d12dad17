"""What the commands on a running network share."""

import signal
from collections.abc import Awaitable, Callable, Coroutine
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from routerctl.errors import InputError, NetworkError
from routerd import ConfigError, RouterError

if TYPE_CHECKING:
    from routerctl.control.live import LiveNetwork

DEFAULT_NET = Path(".routerctl")

Net = Annotated[
    Path, typer.Option(metavar="DIR", envvar="ROUTERCTL_NET", help="The network's folder.")
]
Node = Annotated[str, typer.Argument(metavar="NODE", show_default=False)]

Result = TypeVar("Result")


def run(work: Coroutine[Any, Any, Result]) -> Result:
    """Run to the end. A signal cancels the work once, so that it can undo what it has begun."""
    import asyncio

    received: list[int] = []

    async def supervise() -> Result:
        task = asyncio.ensure_future(work)

        def interrupt(number: int) -> None:
            if not received:
                task.cancel()
            received.append(number)

        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                asyncio.get_running_loop().add_signal_handler(number, interrupt, number)
        return await task

    try:
        return asyncio.run(supervise())
    except asyncio.CancelledError:
        raise typer.Exit(128 + received[0]) from None
    except (RouterError, ConfigError) as error:
        kind = InputError if isinstance(error, ValueError) else NetworkError
        raise kind(str(error)) from None


def on_network(net: Path, work: "Callable[[LiveNetwork], Awaitable[Result]]") -> Result:
    """Work on a lab, or on real hosts."""

    async def connected() -> Result:
        async with _open(net) as network:
            return await work(network)

    return run(connected())


def on_lab(net: Path, work: "Callable[[LiveNetwork], Awaitable[Result]]") -> Result:
    from routerctl.control.folder import Folder

    if Folder(net).holds_hosts():
        raise InputError(f"{net} holds real hosts, and this works only in a lab")
    return on_network(net, work)


def _open(net: Path) -> "LiveNetwork":
    from routerctl.control.folder import Folder
    from routerctl.control.live import LiveNetwork

    if not Folder(net).holds_hosts():
        return LiveNetwork(net)
    from routerctl.hosts.network import HostNetwork

    return HostNetwork(net)
