"""Unchanged aioquic over `create_datagram_endpoint`, in a lab that loses packets and a link."""

import asyncio
import random

import networkx as nx
import pytest
from aioquic.asyncio import QuicConnectionProtocol
from aioquic.asyncio.server import QuicServer
from aioquic.quic.configuration import QuicConfiguration
from aioquic.quic.connection import QuicConnection

import routerctl
import routerd
from tests.router.test_api import self_signed

SIZE = 10_000_000


async def test_a_stream_stays_intact_through_loss_a_cut_and_a_new_epoch(tmp_path):
    data, received = random.Random(0).randbytes(SIZE), bytearray()
    pem = self_signed(tmp_path / "quic.pem")
    server_config = QuicConfiguration(is_client=False)
    server_config.load_cert_chain(pem, pem)
    client_config = QuicConfiguration(is_client=True, cafile=pem, server_name="127.0.0.1")
    streams = asyncio.Queue()

    def new_server():
        return QuicServer(
            configuration=server_config, stream_handler=lambda *s: streams.put_nowait(s)
        )

    def new_client():
        return QuicConnectionProtocol(QuicConnection(configuration=client_config))

    async def read_until(condition):
        while not condition():
            chunk = await reader.read(65_536)
            assert chunk, "the stream has ended too early"
            received.extend(chunk)

    async def carried(peer):
        return next(k.packets_sent for k in (await a.status()).links if k.peer == peer)

    # The short way is a – b – z, and the long one a – c – d – z.
    async with routerctl.Lab(nx.cycle_graph("abzdc"), loss="2%", hello_ms=150) as lab:
        a, z = await lab.embed("a"), await lab.embed("z")
        _, server = await z.create_datagram_endpoint(new_server, local_addr=("z", 443))
        _, client = await a.create_datagram_endpoint(new_client)
        client.connect(("z", 443))
        await client.wait_connected()
        _, writer = await client.create_stream()
        writer.write(data[: SIZE // 2])
        reader, _ = await streams.get()

        await read_until(lambda: len(received) > SIZE // 5)
        epoch, short, long = a.epoch, await carried("b"), await carried("c")
        assert short > 1000
        cutting = asyncio.create_task(lab.link_down("b", "z"))
        # However fast the machine, the stream lasts until the new epoch: it trickles if need be.
        written = SIZE // 2
        while not (cutting.done() and min(a.epoch, z.epoch) > epoch):
            writer.write(data[written : written + 1000])
            written += 1000
            await asyncio.sleep(0.02)
        await cutting
        assert written < 0.9 * SIZE
        writer.write(data[written:])
        writer.write_eof()
        received.extend(await reader.read())

        assert received == data
        assert await carried("c") - long > (SIZE - written) // 1200
        replanned = [event for event in lab.events() if event["kind"] == "recomputed"]
        assert ["b", "z"] in replanned[-1]["left_out"]
        assert (await a.status()).frame_drops["impaired"] > 20
        client.close()
        server.close()
    with pytest.raises(routerd.ClosedError):  # An embedded router closes with its lab.
        await a.status()
