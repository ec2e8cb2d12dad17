"""Chat with another node, through a router that is running already."""

import argparse
import asyncio
import signal
import sys

import routerd

CHAT = 1


def show(line):
    """What comes from the network is only ever text: it cannot steer the terminal."""
    print("".join(c if c.isprintable() else repr(c)[1:-1] for c in line), flush=True)


async def read(inbox):
    async for message in inbox:
        show(f"<{message.source}> {message.payload.decode(errors='replace')}")


async def chat(state_dir, peer):
    async with routerd.Client.from_dir(state_dir) as router:
        reading = asyncio.create_task(read(await router.listen(CHAT)))
        async with await router.connect(peer, service=CHAT) as session:
            show(f"* You are {router.name}, talking to {peer}. Ctrl-D ends the chat.")
            while line := await asyncio.to_thread(sys.stdin.buffer.readline):
                try:
                    await session.send(line.rstrip(b"\r\n"), confirm=True)
                except routerd.RouterError as error:
                    show(f"* {error}")
    await reading


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("state_dir", help="the state folder of your router")
    parser.add_argument("peer", help="the name of the other node")
    flags = parser.parse_args()
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Or Ctrl-C would wait for the line to end.
    try:
        asyncio.run(chat(flags.state_dir, flags.peer))
    except routerd.RouterError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
