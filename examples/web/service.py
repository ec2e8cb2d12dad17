"""An HTTP service with a router inside: it takes notes from the network, and sends notes there."""

import argparse
import asyncio
from collections import deque

from aiohttp import web

import routerd

NOTES = 7  # The service, which is to a router what a port is to a host.

ROUTER = web.AppKey("router", routerd.Router)
RECEIVED = web.AppKey("received", deque)
routes = web.RouteTableDef()


@routes.get("/notes")
async def list_notes(request):
    return web.json_response(list(request.app[RECEIVED]))


@routes.post("/notes/{node}")
async def send_note(request):
    node, note = request.match_info["node"], await request.read()
    try:
        await request.app[ROUTER].send(node, note, service=NOTES, confirm=True)
    except routerd.UnknownNameError as error:
        return web.json_response({"error": str(error)}, status=404)
    except routerd.PayloadTooLargeError as error:
        return web.json_response({"error": str(error)}, status=413)
    except routerd.UnreachableError as error:
        return web.json_response({"error": str(error)}, status=502)
    return web.json_response({"delivered": node})


async def run_router(app):
    """aiohttp runs this up to `yield` when it starts, and the rest when it stops."""

    async def take_notes(inbox):
        async for message in inbox:  # It ends when the router closes.
            text = message.payload.decode(errors="replace")
            app[RECEIVED].append({"from": message.source, "text": text})

    async with app[ROUTER] as router:
        taking = asyncio.create_task(take_notes(await router.listen(NOTES)))
        yield
    await taking


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("state_dir", help="the state folder of a router that is not running")
    parser.add_argument("--port", type=int, default=8080)
    flags = parser.parse_args()

    app = web.Application()
    app[ROUTER], app[RECEIVED] = routerd.Router.from_dir(flags.state_dir), deque(maxlen=100)
    app.add_routes(routes)
    app.cleanup_ctx.append(run_router)
    try:
        web.run_app(app, host="127.0.0.1", port=flags.port)
    except (routerd.RouterError, routerd.ConfigError, OSError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
