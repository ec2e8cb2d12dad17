"""Commands that show a network."""

from collections.abc import Callable

COMMANDS: dict[str, Callable[..., None]] = {}
