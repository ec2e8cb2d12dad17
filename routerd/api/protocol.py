"""What the server and the client agree on: media types, addresses, and errors as statuses."""

from __future__ import annotations

from pathlib import Path

from routerd.core.errors import ConfigError
from routerd.endpoints import Endpoint
from routerd.errors import PayloadTooLargeError, ServiceInUseError, StateError

PROTOBUF = "application/x-protobuf"
JSON = "application/json"
LENGTH_BYTES = 4
MAX_WAIT_S = 60.0
# A capture says something at least this often, so that its reader can tell silence from death.
CAPTURE_BEAT_S = 1.0

ERRORS: dict[int, type[Exception]] = {
    409: ServiceInUseError,
    413: PayloadTooLargeError,
    422: ConfigError,
    507: StateError,
    400: ValueError,  # Last, since some of the others are ValueErrors too.
}


def parse_address(address: str) -> Path | Endpoint:
    """Read where a control API listens: "unix:PATH" or an endpoint."""
    if address.startswith("unix:"):
        return Path(address.removeprefix("unix:"))
    return Endpoint.parse(address)
