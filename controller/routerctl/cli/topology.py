"""Commands that read a topology, and the flags that say how."""

from collections.abc import Callable

COMMANDS: dict[str, Callable[..., None]] = {}
