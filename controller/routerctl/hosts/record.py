"""What a network of real hosts remembers, in `hosts.json` of its folder."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from hashlib import sha256
from typing import Any

from routerctl.control.folder import HOSTS_FILE, Folder, read_record, write_record
from routerctl.errors import InputError
from routerctl.hints import hint
from routerctl.hosts.layout import Layout


@dataclass(frozen=True)
class Record:
    id: str
    inventory: str
    """The file that was given last."""
    applied: Layout = field(default_factory=lambda: Layout({}, [], []))
    coming: Layout | None = None
    """Set while `apply` works, and after it has been broken off."""
    epoch_before: int = 0
    """The epoch that ran when `coming` was set. The next one commits that layout."""
    addresses: dict[str, str] = field(default_factory=dict)
    """What each DNS name last resolved to, so that an outage of DNS changes nothing."""
    removals: dict[str, int] = field(default_factory=dict)
    """How often a node of each name has been removed."""

    def identity(self, name: str) -> str:
        """Return what a node's credentials derive from. A removed node's never work again."""
        return f"{name} {self.removals.get(name, 0)}"

    def tls_name(self, name: str) -> str:
        """Return the name in a router's certificate, which holds wherever the router moves."""
        return f"{sha256(self.identity(name).encode()).hexdigest()[:32]}.routerd.invalid"


def load_record(folder: Folder) -> Record:
    def parse(applied: Any, coming: Any, **rest: Any) -> Record:
        after = coming and Layout.from_fields(coming)
        return Record(applied=Layout.from_fields(applied), coming=after, **rest)

    if record := read_record(folder.path / HOSTS_FILE, parse):
        return record
    init = hint(folder.path, "init")
    raise InputError(f"{folder.path} holds no network of hosts; {init} makes one")


def save_record(folder: Folder, record: Record) -> None:
    write_record(folder.path / HOSTS_FILE, asdict(record))
