"""The `routerctl` command: its list of subcommands, and how errors become exit statuses."""

import io
import logging
import os
import sys
from collections.abc import Callable
from typing import Annotated, NoReturn

import typer

from routerctl.cli import (
    faults,
    hosts,
    inspect,
    lab,
    machine,
    network,
    observe,
    packets,
    plans,
    routes,
    sweep,
    topology,
    view,
)
from routerctl.cli.completion import with_completion
from routerctl.cli.options import with_option_groups
from routerctl.errors import InputError, NetworkError
from routerctl.text import printable
from routerd._version import __version__

COMMANDS: dict[str, dict[str, Callable[..., None]]] = {
    "Topologies": topology.COMMANDS,
    "Plans": plans.COMMANDS | inspect.COMMANDS | routes.COMMANDS,
    "Comparing schemes": sweep.COMMANDS,
    "Labs": lab.COMMANDS | faults.COMMANDS | machine.COMMANDS,
    "Real hosts": hosts.COMMANDS,
    "Running networks": network.COMMANDS | packets.COMMANDS,
    "Finding faults": observe.COMMANDS,
    "Pictures": view.COMMANDS,
}

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False)
for panel, commands in COMMANDS.items():
    for name, command in commands.items():
        app.command(name, rich_help_panel=panel)(with_completion(with_option_groups(command)))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"routerctl {__version__}")
        raise typer.Exit


@app.callback()
def _routerctl(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Compute compact routing tables, measure them, and run them on real routers."""


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(f"{record.levelname.lower()}: {printable(record.getMessage())}", file=sys.stderr)


def _fail(cause: object, status: int) -> NoReturn:
    print(f"error: {printable(str(cause))}", file=sys.stderr)
    sys.exit(status)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    for package in ("routerctl", "routerd"):
        logging.getLogger(package).handlers = [_Warnings()]
    try:
        app(prog_name="routerctl")
    except InputError as error:
        _fail(error, 2)
    except NetworkError as error:
        _fail(error, 1)
    except OSError as error:
        place = f"{os.fsdecode(error.filename)}: " if error.filename else ""
        _fail(f"{place}{error.strerror or error}", 2)
