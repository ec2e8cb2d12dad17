"""The `routerd` command by itself, with no controller and no plan."""

import asyncio
import socket
from contextlib import AsyncExitStack, ExitStack, suppress
from dataclasses import replace
from itertools import count, permutations
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from google.protobuf.json_format import MessageToJson

import routerctl
from routerctl.control.credentials import Secrets
from routerd import ControlError
from routerd.api.client import Client
from routerd.wire.v1.control_pb2 import Delivery, SendRequest
from tests import support
from tests.integration.support import start
from tests.router.support import epoch, inventory_of, until


@pytest.fixture
async def daemon():
    """Start routerd on a state folder, and return its process and a client once it answers."""
    async with AsyncExitStack() as stack:
        sockets = Path(stack.enter_context(TemporaryDirectory()))

        async def launch(folder, name, *flags):
            control = f"unix:{sockets / folder.name}"
            first = [] if folder.exists() else ["--control", control]
            process = stack.enter_context(start("routerd", "--state-dir", folder, *first, *flags))
            stack.callback(process.kill)
            await until((folder / "send.token").exists)
            client = Client(control, name, (folder / "admin.token").read_text().strip())
            stack.push_async_callback(client.close)

            async def answers():
                assert process.poll() is None, process.stderr.read()
                with suppress(ControlError):
                    return await client.status()

            await until(answers)
            return process, client

        yield launch


def free_endpoints(names):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in names]
        for each in sockets:
            each.bind(("127.0.0.1", 0))
        return {n: f"127.0.0.1:{s.getsockname()[1]}" for n, s in zip(names, sockets, strict=True)}


async def test_routers_deliver_from_their_exported_configs_alone(daemon, tmp_path):
    topology, stored, names = tmp_path / "net.txt", tmp_path / "net.plan", "abcd"
    topology.write_text("a b 1\nb c 1\nc d 1\n")
    support.routerctl("build", topology, "-o", stored)
    inventory, secrets = inventory_of(routerctl.Plan.open(stored), tmp_path), Secrets()
    for name in names:
        support.routerctl("export", stored, name, "-o", tmp_path / f"{name}.config")
    topology.unlink()
    stored.unlink()

    inventory, routers = replace(inventory, endpoints=free_endpoints(names)), {}
    for name in names:
        links, config = tmp_path / f"{name}.json", tmp_path / f"{name}.config"
        links.write_text(MessageToJson(inventory.link_config(name, secrets)))
        routers[name] = await daemon(tmp_path / name, name, "--links", links, "--config", config)
        links.unlink()
        config.unlink()
    routers["b"][0].kill()
    routers["b"][0].wait()
    routers["b"] = await daemon(tmp_path / "b", "b")

    async def all_links_up():
        statuses = [await client.status() for _, client in routers.values()]
        return all(link.up for status in statuses for link in status.links)

    await until(all_links_up)
    for a, b in permutations(names, 2):
        result = await routers[a][1].submit(SendRequest(name=b, payload=b"hi", confirm=True))
        assert (result.reason, result.reached) == ("", b)
        delivery = Delivery.FromString(await (await routers[b][1].listen(0, count=1)).get())
        assert (delivery.source.name, delivery.payload) == (a, b"hi")
    for process, _ in routers.values():
        process.terminate()
        assert process.wait() == 0
        assert "Traceback" not in process.stderr.read()


async def test_a_kill_in_the_middle_of_a_write_leaves_a_good_config(daemon, tmp_path):
    config, counters = routerctl.build("ring:3").config(0), count(1)
    config.directory.ClearField("records")
    config.plan_digest = bytes(4 * 1024 * 1024)  # So that writing takes a while.
    folder, confirmed = tmp_path / "state", 0

    async def stage_for_ever(client):
        nonlocal confirmed
        with suppress(ControlError):
            for counter in counters:
                config.epoch = config.label.epoch = epoch(counter)
                confirmed = (await client.stage(config)).epochs[-1].epoch

    was_mid_write = False
    for _ in range(20):
        process, client = await daemon(folder, "0", "--name", "0")
        assert not list(folder.glob(".*.tmp"))
        assert max((e.epoch for e in (await client.status()).epochs), default=0) >= confirmed
        if was_mid_write:
            return
        staging, before = asyncio.create_task(stage_for_ever(client)), confirmed
        while confirmed == before or not list(folder.glob(".*.tmp")):  # noqa: ASYNC110
            await asyncio.sleep(0)
        process.kill()
        await staging
        process.wait()
        was_mid_write = bool(list(folder.glob(".*.tmp")))
    pytest.fail("no kill came during a write")


def test_bad_flags_and_files_are_named(tmp_path):
    junk, damaged = tmp_path / "junk", tmp_path / "damaged"
    junk.write_bytes(b"\xff\xff\xff")
    damaged.mkdir()
    (bad_key := tmp_path / "key.json").write_text('{"links": [{"keys": ["MY KEY"]}]}')
    (damaged / "state").write_bytes(b"\x08\x01")
    (links := tmp_path / "links.json").write_text('{"formatVersion": 1, "name": "a"}')
    (config := tmp_path / "0.pb").write_bytes(
        routerctl.build("ring:3").config(0).SerializeToString()
    )
    for number, (flags, why) in enumerate(
        [
            ([], "holds no router yet"),
            (["--config", junk], f"{junk}: the bytes are not a NodeConfig"),
            (["--links", tmp_path / "none"], "none: No such file"),
            (["--links", bad_key], "base64"),
            (["--name", "a", "--control", "0.0.0.0:0"], "only with TLS"),
            (["--name", "a", "--control", f"unix:{tmp_path / ('x' * 120)}"], "--control"),
            (["--name", "a", "--state-dir", junk], "junk: is a file, not a folder"),
            (["--links", links, "--config", config], "--links is for 'a', and --config for '0'"),
            (["--name", "a", "--state-dir", damaged], "the state is damaged"),
        ]
    ):
        process = start("routerd", "--state-dir", tmp_path / str(number), *flags)
        _, errors = process.communicate()
        assert (process.returncode, errors.count("\n")) == (2, 1), errors
        assert why in errors
    assert not (tmp_path / "0").exists()
    assert (damaged / "state").read_bytes() == b"\x08\x01"
