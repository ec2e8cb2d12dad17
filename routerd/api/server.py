"""The control API's listener: where it may listen, who may call, and how many at once."""

from __future__ import annotations

import asyncio
import hmac
import logging
import socket
import ssl
from pathlib import Path

from aiohttp import web
from aiohttp.http import HttpProcessingError

from routerd.api.calls import ROUTES, respond
from routerd.api.protocol import ERRORS, parse_address
from routerd.core.errors import ConfigError
from routerd.endpoints import Endpoint
from routerd.engine import Engine
from routerd.errors import ClosedError
from routerd.state import Tokens
from routerd.wire.v1.control_pb2 import Refusal
from routerd.wire.v1.state_pb2 import Settings

MAX_CONNECTIONS = 768
# Connections that have shown no token yet. Past the limit, the oldest is closed.
MAX_STRANGERS = 256
TLS_HANDSHAKE_TIMEOUT_S = 10.0

_log = logging.getLogger(__name__)
# Anyone can send bad HTTP, so it must not fill the log. Our own faults are still raised.
_log.addFilter(lambda record: not record.exc_info or not _is_bad_http(record.exc_info[1]))


class ControlServer:
    """One listener, for any number of routers. It is bound from the start, or raises."""

    def __init__(self, settings: Settings, default_socket: Path) -> None:
        self._address = parse_address(settings.control) if settings.control else default_socket
        self._tls = _tls_context(settings, default_socket.parent)
        if isinstance(self._address, Endpoint) and not (self._tls or self._address.is_loopback):
            raise ConfigError(
                f"the control API may listen on {self._address} only with TLS: "
                "give --tls-cert and --tls-key"
            )
        self.max_connections = MAX_CONNECTIONS
        self._routers: dict[str, tuple[Engine, Tokens]] = {}
        self._strangers: dict[web.RequestHandler, None] = {}  # The oldest first.
        self._http = web.Server(
            self._handle,
            handler_cancellation=True,
            auto_decompress=False,
            access_log=None,
            logger=_log,
        )
        self._listener: asyncio.Server | None = None
        try:
            self._socket = _bind(self._address)
        except OSError as error:
            raise ConfigError(
                f"the control API cannot listen on {self._address}: {error.strerror or error}; "
                "choose another place with --control"
            ) from None

    def add(self, engine: Engine, tokens: Tokens) -> None:
        self._routers[engine.name] = (engine, tokens)

    def remove(self, name: str) -> None:
        del self._routers[name]

    async def start(self) -> None:
        loop = asyncio.get_running_loop()
        serve = loop.create_unix_server if isinstance(self._address, Path) else loop.create_server
        self._listener = await serve(
            self._accept,
            sock=self._socket,
            backlog=socket.SOMAXCONN,
            ssl=self._tls,
            ssl_handshake_timeout=TLS_HANDSHAKE_TIMEOUT_S if self._tls else None,
        )

    async def close(self) -> None:
        (self._listener or self._socket).close()
        if isinstance(self._address, Path):
            self._address.unlink(missing_ok=True)
        self._http.pre_shutdown()
        await self._http.shutdown(timeout=0.5)

    def _accept(self) -> asyncio.Protocol:
        connection = self._http()
        self._strangers[connection] = None
        if len(self._strangers) > MAX_STRANGERS:
            oldest = next(iter(self._strangers))
            del self._strangers[oldest]
            oldest.force_close()
        return connection

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        route = ROUTES.get(request.path)
        if route is None:
            return _refuse(request, 404, "there is no such route")
        if request.method != route.method:
            return _refuse(request, 405, f"this route takes {route.method}")
        only = next(iter(self._routers)) if len(self._routers) == 1 else ""
        name = request.query.get("router", only)
        if name not in self._routers:
            return _refuse(request, 404, f"no router here is named {name!r}")
        engine, tokens = self._routers[name]
        if not _carries(request, tokens.admin):
            if not _carries(request, tokens.send):
                return _refuse(request, 401, "the token is missing or wrong")
            if route.needs_admin:
                return _refuse(request, 403, "this call needs the admin token")
        if request.protocol in self._strangers:
            if len(self._http.connections) > self.max_connections:
                return _refuse(request, 503, "there are too many connections")
            del self._strangers[request.protocol]
        try:
            return await route.handler(request, engine)
        except ClosedError as error:
            return _refuse(request, 503, str(error))
        except tuple(ERRORS.values()) as error:
            status = next(status for status, kind in ERRORS.items() if isinstance(error, kind))
            return _refuse(request, status, str(error))


def _carries(request: web.BaseRequest, token: str) -> bool:
    given = request.headers.get("Authorization", "").encode(errors="replace")
    return hmac.compare_digest(given, f"Bearer {token}".encode())


def _refuse(request: web.BaseRequest, status: int, error: str) -> web.Response:
    response = respond(request, Refusal(error=error.encode(errors="replace").decode()), status)
    if status == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    response.force_close()  # Its body may be unread.
    return response


def _is_bad_http(error: BaseException | None) -> bool:
    return isinstance(error, HttpProcessingError | ConnectionError)


def _tls_context(settings: Settings, folder: Path) -> ssl.SSLContext | None:
    if not (settings.tls_cert or settings.tls_key):
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    try:
        key = folder / settings.tls_key if settings.tls_key else None
        context.load_cert_chain(folder / settings.tls_cert, key, password="")
    except OSError as error:
        files = f"{settings.tls_cert!r} and {settings.tls_key!r}"
        raise ConfigError(f"cannot use {files} for TLS: {error.strerror}") from None
    return context


def _bind(address: Path | Endpoint) -> socket.socket:
    if isinstance(address, Endpoint):
        return socket.create_server(address, family=address.family)
    if address.is_socket():
        with socket.socket(socket.AF_UNIX) as probe:
            probe.setblocking(False)
            try:
                probe.connect(str(address))
            except ConnectionRefusedError:
                address.unlink()  # A router that was killed left it.
    bound = socket.socket(socket.AF_UNIX)
    try:
        bound.bind(str(address))
        address.chmod(0o600)
        bound.listen()
    except OSError:
        bound.close()
        raise
    return bound
