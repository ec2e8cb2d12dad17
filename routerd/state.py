"""A router's state folder: what it must remember, its tokens, and a lock."""

from __future__ import annotations

import fcntl
import os
from hashlib import sha256
from pathlib import Path
from secrets import token_urlsafe
from typing import NamedTuple, Protocol

from google.protobuf.message import DecodeError

from routerd.core.limits import STATE_VERSION
from routerd.errors import StateError
from routerd.files import make_folder, remove_drafts, replacing
from routerd.wire.v1.state_pb2 import State, StateFile

MIN_TOKEN_CHARS = 16


class Store(Protocol):
    def save(self, state: State) -> None:
        """Replace the state whole and durably, or raise StateError and leave it. May block."""


class Tokens(NamedTuple):
    admin: str
    """Allows every call."""
    send: str
    """Allows sending, listening and reading the status."""


class StateDir:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = path / "state"
        self._lock: int | None = None

    def create(self, state: State, tokens: Tokens) -> None:
        """Lay out the folder of a router that has yet to start."""
        self.lock()
        try:
            self.save(state)
            for role, token in tokens._asdict().items():
                _write(self.path / f"{role}.token", f"{token}\n".encode())
        finally:
            self.unlock()

    def lock(self) -> None:
        """Make the folder if need be, and keep other routers out until `unlock`."""
        try:
            make_folder(self.path, private=True)
            self._lock = os.open(self.path, os.O_RDONLY)
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if self._file.exists():
                remove_drafts(self.path)
        except OSError as error:
            self.unlock()
            in_use = isinstance(error, BlockingIOError)
            cause = "another router is using it" if in_use else error.strerror
            raise StateError(f"{self.path}: {cause}") from None

    def unlock(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def load(self) -> State:
        """Return what was saved last, or an empty state."""
        try:
            return decode_state(self._file.read_bytes())
        except FileNotFoundError:
            return State()
        except OSError as error:
            raise StateError(f"{self._file}: {error.strerror}") from None
        except StateError as error:
            raise StateError(f"{self._file}: {error}") from None

    def save(self, state: State) -> None:
        body = state.SerializeToString()
        stored = StateFile(format_version=STATE_VERSION, state=body, digest=sha256(body).digest())
        _write(self._file, stored.SerializeToString())

    def tokens(self) -> Tokens:
        """Read the tokens, after making any that is missing."""
        return Tokens(*(_token(self.path / f"{role}.token") for role in Tokens._fields))


def decode_state(data: bytes) -> State:
    try:
        stored = StateFile.FromString(data)
        if stored.format_version not in (0, STATE_VERSION):
            raise StateError(
                f"the state has format version {stored.format_version}, "
                f"and this router reads version {STATE_VERSION}"
            )
        if stored.format_version and sha256(stored.state).digest() == stored.digest:
            return State.FromString(stored.state)
    except DecodeError:
        pass
    raise StateError("the state is damaged; move it away to start with none")


def _token(file: Path) -> str:
    if not file.exists():
        _write(file, token_urlsafe(32).encode() + b"\n")
    try:
        token = file.read_text(errors="replace").strip()
    except OSError as error:
        raise StateError(f"{file}: {error.strerror}") from None
    if len(token) < MIN_TOKEN_CHARS or not (token.isascii() and token.isprintable()):
        raise StateError(f"{file}: a token needs at least {MIN_TOKEN_CHARS} ASCII characters")
    return token


def _write(file: Path, data: bytes) -> None:
    try:
        with replacing(file, private=True) as stream:
            stream.write(data)
    except OSError as error:
        raise StateError(f"cannot write {file}: {error.strerror}") from None
