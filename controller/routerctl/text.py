"""Names and payloads are data: never markup, never terminal codes."""

from routerd.logs import printable

__all__ = ["printable"]
