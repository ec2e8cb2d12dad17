"""The commands that messages suggest."""

import os
from pathlib import Path
from shlex import join

DEFAULT_NET = Path(".routerctl")
NET_VARIABLE = "ROUTERCTL_NET"


def hint(net: Path, command: str, *names: str, flags: str = "") -> str:
    return f"`{command_line(net, command, *names, flags=flags)}`"


def command_line(net: Path, command: str, *names: str, flags: str = "") -> str:
    """Return a command that is safe to paste.

    It acts on the network in `net` and no other. No shell acts on a name, and none passes for
    a flag.
    """
    if os.path.realpath(net) != os.path.realpath(os.environ.get(NET_VARIABLE) or DEFAULT_NET):
        flags = f"{flags} {join(['--net', str(net)])}".lstrip()
    words = [command, join(names), flags]
    if any(name.startswith("-") for name in names):
        words = [command, flags, "--", join(names)]
    return f"routerctl {' '.join(filter(None, words))}"
