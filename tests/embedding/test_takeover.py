"""`Lab.embed`."""

import os

import networkx as nx
import pytest

import routerctl
import routerd
from routerctl.errors import InputError


async def test_a_router_takes_the_place_of_a_living_or_a_dead_node_and_gives_it_back():
    async def pid_of_1():
        return (await lab._network.router("1").status()).pid

    async with routerctl.Lab(nx.path_graph(3), hello_ms=200) as lab:
        router = await lab.embed(1)
        assert (router.name, await pid_of_1()) == ("1", os.getpid())
        await lab.router(0).ping(2)

        await lab.kill_node(1)
        with pytest.raises(routerd.ClosedError):
            await router.ping("0")
        router = await lab.embed(1)
        await lab.router(0).ping(2)

        await lab.start_node(1)
        assert await pid_of_1() != os.getpid()


async def test_only_a_lab_of_processes_can_embed():
    with pytest.raises(InputError, match="not 'packed'"):
        await routerctl.Lab(nx.path_graph(3), backend="packed").embed(1)
