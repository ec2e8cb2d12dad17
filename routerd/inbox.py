"""Where the messages for one service wait."""

from __future__ import annotations

import asyncio
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING, Generic, Self, TypeVar

from routerd.errors import ClosedError
from routerd.wire.v1.control_pb2 import Delivery, SendRequest
from routerd.wire.v1.label_pb2 import Label

if TYPE_CHECKING:
    from routerd.sender import Sender

Node = TypeVar("Node")

MAX_MESSAGES = 4096
MAX_BYTES = 4 * 1024 * 1024


class Backlog:
    """A queue of deliveries, limited in number and in bytes."""

    def __init__(self, on_close: Callable[[], object] = lambda: None) -> None:
        self._waiting: deque[bytes] = deque()  # Serialized: a third of the memory, and exact.
        self._size_bytes = 0
        self._changed = asyncio.Event()
        self._on_close = on_close
        self._closed_because: str | None = None
        self._held: deque[Callable[[], None]] = deque(maxlen=MAX_MESSAGES)

    @property
    def is_full(self) -> bool:
        return len(self._waiting) >= MAX_MESSAGES or self._size_bytes >= MAX_BYTES

    @property
    def is_crowded(self) -> bool:
        """It is a quarter full, which leaves room for the bursts that sessions have under way."""
        return 4 * len(self._waiting) >= MAX_MESSAGES or 4 * self._size_bytes >= MAX_BYTES

    def after_crowding(self, callback: Callable[[], None]) -> None:
        self._held.append(callback)

    def put(self, delivery: bytes) -> None:
        self._waiting.append(delivery)
        self._size_bytes += len(delivery)
        self._changed.set()

    def pop(self) -> bytes:
        delivery = self._waiting.popleft()
        self._size_bytes -= len(delivery)
        self._changed.set()
        while self._held and not self.is_crowded:
            self._held.popleft()()
        return delivery

    async def get(self) -> bytes:
        while not self._waiting:
            if self._closed_because:
                raise ClosedError(self._closed_because)
            self._changed.clear()
            await self._changed.wait()
        return self.pop()

    async def wait_for_room(self) -> None:
        while self.is_full:
            self._changed.clear()
            await self._changed.wait()

    def close(self, because: str = "the inbox is closed") -> None:
        if not self._closed_because:
            self._closed_because = because
            self._changed.set()
            self._on_close()


class Message(Generic[Node]):
    """A packet that has arrived."""

    def __init__(self, delivery: Delivery, receiver: Sender[Node]) -> None:
        self._delivery, self._receiver = delivery, receiver
        self.payload: bytes = delivery.payload
        self.source: Node = receiver._node(delivery.source.name)
        self.label: Label = delivery.source
        """The source's label. Sending to it needs no look-up."""
        self.service: int = delivery.service
        self.reply_service: int = delivery.reply_service

    def __repr__(self) -> str:
        return f"<Message from {self.source!r}: {len(self.payload):,} bytes>"

    async def reply(self, payload: bytes, *, confirm: bool = False) -> None:
        """Send to the service that the source named for replies, as `send` does."""
        cause = self._delivery
        request = SendRequest(
            label=cause.source,
            payload=bytes(memoryview(payload)),
            service=cause.reply_service,
            reply_service=cause.service,
            distance=cause.distance,
            handshake=cause.handshake,
            confirm=confirm,
        )
        await self._receiver._submit_or_raise(request)


class Inbox(Generic[Node]):
    """The messages for one service, in the order of their arrival.

    It holds 4,096 messages or 4 MiB. Past that, packets are dropped as "queue_full".
    """

    def __init__(self, backlog: Backlog, receiver: Sender[Node]) -> None:
        self._backlog, self._receiver = backlog, receiver

    async def get(self) -> Message[Node]:
        """Wait for a message. Raises ClosedError once the inbox is closed and empty."""
        return Message(Delivery.FromString(await self._backlog.get()), self._receiver)

    def close(self) -> None:
        """Stop listening, and free the service."""
        self._backlog.close()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Message[Node]:
        try:
            return await self.get()
        except ClosedError:
            raise StopAsyncIteration from None
