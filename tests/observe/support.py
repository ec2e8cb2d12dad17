"""Helpers for the tests of diagnoses, metrics, logs and captures."""

import asyncio
import sys
from contextlib import asynccontextmanager

import aiohttp
from prometheus_client.parser import text_string_to_metric_families

from tests.router.support import until

HOSTILE = ['q"uo\\te', "two} 1", "[bold]\x1b[31m", "$(touch owned) *"]


async def rewire(network, name, peers, change):
    """Change a router's links behind the back of the network's folder."""
    config = network.link_config(name)
    for link in config.links:
        if link.peer in peers:
            change(link)
    await network.router(name).set_links(config)


def silence(link):
    link.impairment.loss_ppm = 1_000_000


async def until_down(network, name, peer):
    async def is_down():
        status = await network.router(name).status()
        return not any(link.up for link in status.links if link.peer == peer)

    await until(is_down)


async def get(socket, path, token=None, **query):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    async with (
        aiohttp.ClientSession(connector=aiohttp.UnixConnector(str(socket))) as session,
        session.get(f"http://any{path}", headers=headers, params=query) as response,
    ):
        return response.status, await response.text()


def samples(text, name, *labels):
    """Return the values of one metric by these labels, as Prometheus's parser reads them."""
    every = [each for family in text_string_to_metric_families(text) for each in family.samples]
    return {tuple(s.labels[k] for k in labels): s.value for s in every if s.name == name}


@asynccontextmanager
async def running(*args, module="routerctl", **options):
    options = {"stdout": asyncio.subprocess.PIPE, "stderr": asyncio.subprocess.PIPE} | options
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-m", module, *map(str, args), **options
    )
    try:
        yield process
    finally:
        if process.returncode is None:
            process.kill()
        await process.communicate()
