"""Commands that find out why a packet was lost."""

from collections.abc import Callable

COMMANDS: dict[str, Callable[..., None]] = {}
