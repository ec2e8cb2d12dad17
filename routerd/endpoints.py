"""An endpoint is an IP address and a UDP or TCP port."""

from __future__ import annotations

import socket
from functools import lru_cache
from ipaddress import ip_address
from typing import NamedTuple

from routerd.core.errors import ConfigError


class Endpoint(NamedTuple):
    host: str
    port: int

    @staticmethod
    @lru_cache(maxsize=64)  # The links of a pack all name the same few.
    def parse(text: str) -> Endpoint:
        host, _, port = text.rpartition(":")
        is_bracketed = host.startswith("[") and host.endswith("]")
        try:
            address = ip_address(host[1:-1] if is_bracketed else host)
            if is_bracketed == (address.version == 6) and port.isdigit() and int(port) < 2**16:
                return Endpoint(str(address), int(port))
        except ValueError:
            pass
        raise ConfigError(f"{text!r} is no endpoint, such as 192.0.2.1:7400 or [2001:db8::1]:7400")

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def family(self) -> socket.AddressFamily:
        return socket.AF_INET6 if ":" in self.host else socket.AF_INET

    @property
    def is_loopback(self) -> bool:
        return ip_address(self.host).is_loopback

    @property
    def needs_zone(self) -> bool:
        return ":" in self.host and ip_address(self.host).is_link_local
