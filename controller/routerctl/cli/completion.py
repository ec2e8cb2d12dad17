"""What Tab offers beyond commands and flags: a network's nodes, and the schemes."""

import inspect
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import get_args

import typer
from typer.models import ArgumentInfo, OptionInfo

from routerctl.cli.names import listed_names, running_names
from routerctl.errors import InputError

_NODE_METAVARS = ("SRC", "DST", "A", "B", "NODE", "[NODE]", "NODE...", "NAME...")
# What no shell acts on, within quotes.
_PLAIN = re.compile(r"[\w ,./+-]+")


class _Escaped(str):
    """Typer keeps what starts with the typed word, from which it has taken the escapes."""

    def startswith(self, *_: object) -> bool:
        return True


def with_completion(command: Callable[..., None]) -> Callable[..., None]:
    """Complete the arguments that the usage line shows as nodes, and flags that take schemes."""
    for name, parameter in inspect.signature(command).parameters.items():
        for info in get_args(parameter.annotation):
            if isinstance(info, OptionInfo) and name in ("scheme", "schemes"):
                info.autocompletion = _schemes
            elif isinstance(info, ArgumentInfo) and info.metavar in _NODE_METAVARS:
                info.autocompletion = _nodes
    return command


def _nodes(context: typer.Context, incomplete: str) -> list[str]:
    if not (net := context.params.get("net")):
        return []
    # A node is enrolled before it runs.
    names_in = listed_names if context.info_name == "enroll" else running_names
    try:
        return _offers(names_in(Path(net).expanduser()), incomplete)
    except (InputError, OSError, RuntimeError):
        return []


def _schemes(incomplete: str) -> list[str]:
    from routerctl.schemes.catalogue import all_schemes

    return _offers((scheme.name for scheme in all_schemes()), incomplete)


def _offers(names: Iterable[str], incomplete: str) -> list[str]:
    """A name that cannot be put on the command line safely is not offered."""
    fitting = sorted(name for name in names if name.startswith(incomplete) and name.isprintable())
    fitting = [name for name in fitting if not name.startswith("-")]  # It would be a flag.
    if _is_bare_in_bash():
        return [_Escaped(re.sub(r"[^\w,./+-]", r"\\\g<0>", name)) for name in fitting]
    return [name for name in fitting if _PLAIN.fullmatch(name)]


def _is_bare_in_bash() -> bool:
    """Bash inserts an offer as it is. Say whether that will be outside of any quotes."""
    if os.environ.get("_ROUTERCTL_COMPLETE") != "complete_bash":
        return False
    words, index = os.environ["COMP_WORDS"].split("\n"), int(os.environ["COMP_CWORD"])
    typed = "".join(words[index : index + 1])
    return not re.search("['\"]", re.sub(r"\\.", "", typed))
