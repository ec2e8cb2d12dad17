"""Which form of the hot modules runs: their source, or what mypyc has made of it at install."""

from __future__ import annotations

import os
import sys
import zlib
from functools import cache
from importlib import import_module
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path

# No class may inherit across the edge of this list, in either direction: mypyc forbids the one, and
# lays objects out wrongly in the other. A patch to one of these modules may have no effect.
HOT_MODULES = (
    "routerd.core.epoch",
    "routerd.core.flow_cache",
    "routerd.core.forward",
    "routerd.core.router",
    "routerd.emulation.on_demand",
    "routerd.end_to_end.access",
    "routerd.end_to_end.flows",
    "routerd.end_to_end.guard",
    "routerd.end_to_end.keys",
    "routerd.ip.datagrams",
    "routerd.ip.fast_path",
    "routerd.ip.runs",
    "routerd.ip.tunnel",
    "routerd.links.fragments",
    "routerd.links.framing",
    "routerd.links.link",
    "routerd.links.liveness",
    "routerd.links.manager",
    "routerd.links.neighbour",
    "routerd.links.path_mtu",
    "routerd.links.quality",
    "routerd.links.sealing",
    "routerd.links.udp",
    "routerd.links.udp_io",
    "routerd.round_trip",
    "routerd.runtime.data_plane",
    "routerd.runtime.destination",
    "routerd.runtime.key_exchange",
    "routerd.runtime.losses",
    "routerd.runtime.names",
    "routerd.runtime.outbox",
    "routerd.runtime.pending",
    "routerd.runtime.route_watch",
    "routerd.runtime.timing",
    "routerd.runtime.turns",
)
PACKAGE = Path(__file__).parent
COMPILED = PACKAGE.with_name("_routerd_compiled")
GROUP = f"{COMPILED.name}.hot"
"""All the compiled code is in one library, so that its modules call each other directly."""


def is_pure_wanted() -> bool:
    return os.environ.get("ROUTERD_PURE", "") not in ("", "0")


def stamp() -> str:
    """Return what changes with any source, since compiled code relies on the types of the rest."""
    checksum = 0
    for file in sorted(PACKAGE.rglob("*.py")):
        checksum = zlib.crc32(file.read_bytes(), checksum)
    return f"{checksum:08x}{EXTENSION_SUFFIXES[0]}"


@cache
def why_pure() -> str | None:
    """Return None if the compiled form runs."""
    if is_pure_wanted():
        return "ROUTERD_PURE is set"
    try:
        if (COMPILED / "stamp").read_text() != stamp():
            return "the source has changed since it was compiled"
        import_module(f"{GROUP}__mypyc")
    except FileNotFoundError:
        return "it was not compiled at install"
    except (OSError, ImportError) as error:
        return f"the compiled form does not load: {error}"
    return None


def describe() -> str:
    return f"pure Python: {cause}" if (cause := why_pure()) else "compiled"


class _Finder:
    """Compiled modules are kept apart, so that an old one never hides its source."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in HOT_MODULES or why_pure():
            return None
        return spec_from_file_location(name, COMPILED / f"{name}{EXTENSION_SUFFIXES[0]}")


def prefer_compiled() -> None:
    sys.meta_path.insert(0, _Finder)
