"""How quickly large packed labs heal, and what a router costs their controller.

    python -m benchmarks.healing [cut] [hub] [controller] [--graph NAME] [--cuts N]
                                 [--against CHECKOUT]

`cut` and `hub` run on AS 2000, unless told `--graph "CAIDA 2025"`, which takes over 11 GB.
`--against` also runs `cut` with the code of another checkout.
"""

import argparse
import asyncio
import json
import os
import random
import subprocess
import sys
import time
from contextlib import suppress
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from statistics import median

import networkx as nx
import psutil

import routerctl
from benchmarks.graphs import source_of
from benchmarks.labs import cpu_s, measured_lab, pss_mb
from routerctl.control.events import EventLog
from routerd import RouterError

PACKET_INTERVAL_S = 0.02
PAIRS = 100
PING_INTERVAL_S = 0.25
SIZES = (100, 1000, 10_000)
# A process that uses less than this share of a core has nothing left to do.
QUIET = 0.05


def graph_of(plan):
    names, ends = plan.topology.names, (plan.topology.sources, plan.topology.targets)
    return nx.Graph((names[a], names[b]) for a, b in zip(*ends, strict=True))


def links_to_cut(plan, count):
    """Return links that are the route between their ends, and that a triangle leads around."""
    graph = graph_of(plan)
    links = random.Random(0).sample(list(graph.edges), graph.number_of_edges())
    fitting = (k for k in links if any(nx.common_neighbors(graph, *k)))
    used = (k for k in fitting if len(plan.route(*k).path) == 2)
    return [next(used) for _ in range(count)]


async def event_s(lab, kind, since_s):
    """Wait for an event, and return its time."""
    log = EventLog(lab.net)
    while True:
        times = (event["time"] for event in log.read_new() if event["kind"] == kind)
        for time_s in (datetime.fromisoformat(each).timestamp() for each in times):
            if time_s >= since_s:
                return time_s
        await asyncio.sleep(0.25)


async def until_quiet(process):
    """Outlast the drain of an old epoch, and the round that the controller makes after it."""
    before_s = -1
    while (used_s := cpu_s([process])) > before_s + 1.5 * QUIET:
        before_s = used_s
        await asyncio.sleep(1.5)


async def controller_of(lab):
    return psutil.Process((await lab.status())["controller"]["pid"])


async def time_cut(lab, a, b):
    """Send steadily over a link, and cut it. Return when traffic resumed, and the epoch's time."""
    inbox, times_s = await lab.router(b).listen(7), []

    async def send():
        while True:
            with suppress(RouterError):
                await lab.router(a).send(b, b"", service=7)
            await asyncio.sleep(PACKET_INTERVAL_S)

    async def listen():
        async for _ in inbox:
            times_s.append(time.time())

    sending, listening = asyncio.create_task(send()), asyncio.create_task(listen())
    await asyncio.sleep(0.5)
    cut_s = time.time()
    await lab.link_down(a, b)
    noticed_s = await event_s(lab, "link_down", cut_s)
    active_s = await event_s(lab, "recomputed", noticed_s)
    sending.cancel()
    inbox.close()
    await listening
    # The gap that the link's own ends close, and not one that the install may make later.
    gaps = [gap for gap in pairwise(times_s) if gap[0] < noticed_s]
    return max(gaps, key=lambda gap: gap[1] - gap[0])[1] - cut_s, active_s - noticed_s


async def time_cuts(plan, count):
    async with routerctl.Lab(plan, backend="packed") as lab:
        controller, rows = await controller_of(lab), []
        for link in links_to_cut(plan, count):
            await until_quiet(controller)
            rows.append(await time_cut(lab, *link))
        return rows


def cut(flags):
    def show(title, rows):
        bypassed_s, epoch_s = zip(*rows, strict=True)
        print(
            f"{title}, {len(rows)} cuts: bypassed after {median(bypassed_s):.2f} s "
            f"({max(bypassed_s):.2f} at most); from the controller's notice to a new epoch "
            f"{median(epoch_s):.1f} s ({max(epoch_s):.1f} at most)",
            flush=True,
        )
        return median(epoch_s)

    if not (source := source_of(flags.graph)):
        return
    ours_s = show(flags.graph, asyncio.run(time_cuts(routerctl.build(source), flags.cuts)))
    if tree := flags.against:
        code = (
            "import asyncio, json, sys, routerctl\n"
            f"sys.path.insert(0, {str(Path(__file__).parents[1])!r})  # It has benchmarks too.\n"
            "from benchmarks.healing import time_cuts\n"
            "print(json.dumps(asyncio.run(time_cuts(routerctl.build(sys.argv[1]), 1))))"
        )
        folders = [tree, tree / "controller"]
        env = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}
        rows = json.loads(subprocess.check_output([sys.executable, "-Pc", code, source], env=env))
        print(f"a new epoch takes {ours_s / show(str(tree), rows):.2f} times as long as there")


def pairs_through(plan, graph, hub, count):
    """Return pairs whose route crosses the hub, and that are connected without it."""
    rest = sorted(max(nx.connected_components(nx.restricted_view(graph, [hub], [])), key=len))
    rng, pairs = random.Random(0), []
    while len(pairs) < count:
        if hub in plan.route(*(pair := rng.sample(rest, 2))).path:
            pairs.append(pair)
    return pairs


async def answered_s(lab, a, b):
    """Ping until there is an answer, and return its time."""
    answered, pings = asyncio.get_running_loop().create_future(), []

    async def ping():
        with suppress(RouterError):
            await lab.router(a).ping(b)
            if not answered.done():
                answered.set_result(time.time())

    while not answered.done():
        pings.append(asyncio.create_task(ping()))
        await asyncio.wait([answered], timeout=PING_INTERVAL_S)
    for each in pings:
        each.cancel()
    return answered.result()


async def kill_hub(lab, hub, pairs, title):
    """Half of the pairs have exchanged packets before, and the others must look names up."""
    await asyncio.gather(*(answered_s(lab, *pair) for pair in pairs[::2]))
    killed_s = time.time()
    await lab.kill_node(hub)
    times_s = await asyncio.gather(*(answered_s(lab, *pair) for pair in pairs))
    print(
        f"  {title}: {len(pairs)} pairs that were routed through it answer after "
        f"{median(times_s) - killed_s:.2f} s ({max(times_s) - killed_s:.2f} at most)",
        flush=True,
    )
    return killed_s


async def kill_hub_twice(plan):
    graph = graph_of(plan)
    hub, degree = max(graph.degree, key=lambda each: each[1])
    pairs = pairs_through(plan, graph, hub, 2 * PAIRS)
    async with measured_lab(plan, "packed", controller=False) as lab:
        await kill_hub(lab, hub, pairs[:PAIRS], f"the hub of {degree:,} links is killed")
        await lab.start_node(hub)
        command = [sys.executable, "-m", "routerctl", "controller", "--net", lab.net]
        with psutil.Popen(command, stderr=subprocess.DEVNULL) as process:
            try:
                await event_s(lab, "controller_started", 0)
                await until_quiet(process)
                killed_s = await kill_hub(lab, hub, pairs[PAIRS:], "again, with a controller")
                active_s = await event_s(lab, "recomputed", killed_s)
                print(
                    f"  a new epoch is active after {active_s - killed_s:.1f} s; "
                    f"the controller has {pss_mb([process])[0]:,.0f} MB"
                )
            finally:
                process.kill()


def hub(flags):
    if source := source_of(flags.graph):
        asyncio.run(kill_hub_twice(routerctl.build(source)))


async def controller_cost(count, cuts):
    plan = routerctl.build(f"powerlaw:{count}", k=3)
    async with routerctl.Lab(plan, backend="packed", hello_ms=0, controller=True) as lab:
        process, costs_s, links = await controller_of(lab), [], links_to_cut(plan, cuts)
        for a, b in links:  # Round trips are more work for the controller, and need traffic.
            await lab.router(a).ping(b)
        await until_quiet(process)
        for link in links:
            before_s, cut_s = cpu_s([process]), time.time()
            await lab.link_down(*link)
            await event_s(lab, "recomputed", cut_s)
            await until_quiet(process)
            costs_s.append(cpu_s([process]) - before_s)
        return median(costs_s) / count, pss_mb([process])[0], process.num_fds()


def controller(flags):
    first_s = None
    for count in SIZES:
        each_s, memory_mb, files = asyncio.run(controller_cost(count, flags.cuts))
        first_s = first_s or each_s
        print(
            f"{count:,} routers: a cut costs the controller {1000 * each_s:.2f} ms for each, "
            f"{each_s / first_s:.2f} times the first; {memory_mb:.0f} MB, {files} open files",
            flush=True,
        )


PARTS = {part.__name__: part for part in (cut, hub, controller)}


def main(args=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--graph", default="AS 2000", metavar="NAME")
    parser.add_argument("--cuts", type=int, default=3, metavar="N")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    flags = parser.parse_args(args)
    if unknown := set(flags.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    for part in flags.parts or PARTS:
        PARTS[part](flags)


if __name__ == "__main__":
    main()
