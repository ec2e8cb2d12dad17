"""The errors that a router raises on purpose."""

from __future__ import annotations

from routerd.core.limits import MAX_PAYLOAD_BYTES


class RouterError(Exception):
    """The base of all below."""


class UnknownNameError(RouterError, LookupError):
    """No node has this name, or it is in another component."""


class UnreachableError(RouterError):
    """A packet could not be sent, or is not known to have arrived."""

    def __init__(self, destination: str, reason: str, at: str | None = None) -> None:
        place = f" at {at!r}" if at else ""
        super().__init__(f"cannot reach {destination!r}: {reason}{place}")
        self.destination = destination
        self.reason = reason
        """Such as "link_down", "no_listener" or "timeout". control.proto lists them."""
        self.at = at
        """The node that dropped the packet, if that is known."""

    def __reduce__(self) -> tuple[object, ...]:
        """For pickle and copy, which would call the class with the message alone."""
        errno = {"errno": self.errno} if isinstance(self, OSError) else {}
        return type(self), (self.destination, self.reason, self.at), vars(self) | errno


class PayloadTooLargeError(RouterError, ValueError):
    """The payload is over 65,536 bytes."""


class ServiceInUseError(RouterError):
    """The service has a listener already."""


class ClosedError(RouterError):
    """The router, the client, the session or the inbox is closed."""


class StateError(RouterError):
    """The state folder cannot be read, locked or written. Nothing has changed."""


class ControlError(RouterError):
    """A router in another process does not answer, or does not accept the token."""


def unknown_name(name: str) -> UnknownNameError:
    return UnknownNameError(f"{name!r} is unknown, or in another component")


def too_large(size_bytes: int) -> PayloadTooLargeError:
    return PayloadTooLargeError(
        f"the payload has {size_bytes:,} bytes, and the limit is {MAX_PAYLOAD_BYTES:,}"
    )
