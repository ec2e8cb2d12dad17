"""Where a name's records live. The controller and every router must agree on this."""

from hashlib import sha256

COPIES = 2


def key_number(salt: int, copy: int, name: str, node_count: int) -> int:
    """Return the number, in the key tree of `copy`, of the node that holds a name's record."""
    digest = sha256(salt.to_bytes(8) + copy.to_bytes(1) + name.encode()).digest()
    return int.from_bytes(digest) % node_count
