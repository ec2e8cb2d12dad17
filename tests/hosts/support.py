"""Helpers for tests of real hosts."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager

import yaml

from routerctl.control.folder import Folder
from routerctl.hosts.apply import apply
from routerctl.hosts.enrolment import create_network, write_bundles
from routerctl.hosts.inventory import read_inventory
from routerctl.hosts.network import HostNetwork
from routerd import Router
from routerd.wire.v1.control_pb2 import SendRequest
from tests.router.support import PATIENCE_S, until
from tests.support import free_port


class Hosts:
    """Routers in this process, each from its bundle, over TLS on loopback."""

    def __init__(self, path):
        self.file, self.folder = path / "hosts.yaml", Folder(path / "net")
        self.nodes, self.links, self.routers = {}, {}, {}
        self.hello_ms, self.keys = 2000, {}
        self.stack = AsyncExitStack()
        create_network(self.folder, self.file)
        self.network = HostNetwork(self.folder.path)
        self.stack.push_async_callback(self.network.close)

    def describe(self, *names):
        for name in names:
            ports = {"port": free_port(), "control_port": free_port()}
            self.nodes[name] = {"address": "127.0.0.1", **ports}

    def describe_dial_only(self, *names):
        self.describe(*names)
        for name in names:
            self.nodes[name]["dial_only"] = True

    def layout(self):
        links = [{"between": list(ends), **fields} for ends, fields in self.links.items()]
        timers = {"hello_ms": self.hello_ms, "drain_ms": 500}
        inventory = {"version": 1, "nodes": self.nodes, "links": links, "timers": timers}
        self.file.write_text(yaml.safe_dump(inventory | self.keys))
        return read_inventory(self.file)

    async def start(self, *names, suffix=""):
        for name in names:
            bundle = self.folder.path / "bundles" / f"{name}{suffix}"
            if not bundle.exists():
                write_bundles(self.folder, self.layout(), {name: bundle})
            self.routers[name] = Router.from_dir(bundle)
            self.stack.push_async_callback(self.routers[name].close)
        # Together, since each waits a moment for its neighbours.
        await asyncio.gather(*(self.routers[name].start() for name in names))

    async def apply(self, **options):
        return await apply(self.network, self.layout(), self.file, **{"wait_s": 60} | options)

    async def peers(self):
        """Return the links that each router holds, as in {"a": "bd"}."""
        statuses = {name: await router.status() for name, router in self.routers.items()}
        return {n: "".join(sorted(k.peer for k in s.links)) for n, s in statuses.items()}

    async def echo(self, source, destination):
        """Return why a packet was lost, or ""."""
        request = SendRequest(name=destination, echo=True, timeout_ms=int(PATIENCE_S * 1000) // 2)
        return (await self.network.router(source).submit(request)).reason

    @asynccontextmanager
    async def losing_nothing(self, source, destination):
        results = []

        async def send():
            while True:
                results.append(await self.echo(source, destination))
                await asyncio.sleep(0.02)

        sender = asyncio.create_task(send())
        try:
            await until(lambda: results)
            yield
            count = len(results)
            await until(lambda: len(results) > count + 1)
        finally:
            sender.cancel()
        assert set(results) == {""}


@asynccontextmanager
async def running_ring(folder):
    """a – b – c – d – a, where the way from a to c is through b."""
    hosts = Hosts(folder)
    async with hosts.stack:
        hosts.describe(*"abcd")
        hosts.links = {"ab": {}, "bc": {"transport": "tcp"}, "cd": {"cost": 5}, "ad": {"cost": 5}}
        await hosts.start(*"abcd")
        await hosts.apply()
        yield hosts
