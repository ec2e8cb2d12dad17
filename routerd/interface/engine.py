"""A whole router without its sockets, for the simulator."""

# ruff: noqa: F401
# mypy: implicit-reexport

from routerd.core.router import Action
from routerd.links.manager import LinkManager
from routerd.links.transport import Transport
from routerd.runtime.engine import Engine
