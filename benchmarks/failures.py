"""What installs, cuts and deaths cost GÉANT, as real daemons with hellos of 100 ms.

python -m benchmarks.failures [installs] [cuts] [deaths] [names] [--transport tcp]
"""

import argparse
import asyncio
import random
import time
from collections import Counter
from datetime import datetime
from itertools import pairwise, permutations
from statistics import median

import networkx as nx
import psutil

import routerctl
from routerctl.control.network import link_ids
from routerctl.control.tasks import for_each
from routerd import RouterError

GEANT = "topohub:topozoo/Geant2012"
SCHEMES = ("roundtrip", "one-way", "known-distance", "tz", "directed")
PACKETS = 100_000
INSTALLS = 20
CUTS = 20
CUT_PACKET_INTERVAL_S = 0.002
TRIALS = 5


async def until(condition, patience_s=120):
    async with asyncio.timeout(patience_s):
        while not (found := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.02)
        return found


async def kill_controller(lab):
    if pid := (await lab.status())["controller"]["pid"]:
        psutil.Process(pid).kill()


async def installs(lab, plan, graph, rng):
    """Number the packets, and count those that the listeners get."""
    plans = [
        routerctl.build(
            plan.topology, scheme=SCHEMES[n % 5], k=2 + n % 2, seed=n, exact_paper=n > 9
        )
        for n in range(INSTALLS)
    ]
    names, arrived, refused, sent = list(graph), Counter(), Counter(), 0

    async def listen(name, inbox):
        async for message in inbox:
            assert message.payload[4:] == name.encode()
            arrived[message.payload[:4]] += 1

    async def send(number):
        nonlocal sent
        a, b = rng.sample(names, 2)
        try:
            await lab.router(a).send(b, number.to_bytes(4) + b.encode(), service=7)
        except RouterError as error:
            refused[str(error)] += 1
        sent += 1

    inboxes = {name: await lab.router(name).listen(7) for name in names}
    listeners = [asyncio.create_task(listen(*each)) for each in inboxes.items()]
    started_s = time.monotonic()
    traffic = asyncio.create_task(for_each(range(PACKETS), send, 8))
    for number, each in enumerate(plans):
        await until(lambda number=number: sent >= (number + 0.2) * PACKETS / (INSTALLS + 1))
        await lab.install(each)
    under_traffic = not traffic.done()
    await traffic
    rate = PACKETS / (time.monotonic() - started_s)
    await asyncio.sleep(1)
    for inbox in inboxes.values():
        inbox.close()
    await asyncio.gather(*listeners)
    print(
        f"{len({each.digest for each in plans})} different plans installed, "
        f"{'all' if under_traffic else 'NOT all'} under {rate:,.0f} packets/s: "
        f"{PACKETS - len(arrived)} of {PACKETS:,} lost, {arrived.total() - len(arrived)} repeated",
        *refused.items(),
    )
    print(f"false alarms meanwhile: {sum(event['kind'] == 'link_down' for event in lab.events())}")


async def cuts(lab, plan, graph, rng):
    """Send steadily over one link, cut it, and take the longest gap between two arrivals."""
    await kill_controller(lab)
    bridges = set(map(frozenset, nx.bridges(graph)))
    used = [e for e in graph.edges if frozenset(e) not in bridges and len(plan.route(*e).path) == 2]

    async def gap_s(a, b):
        inbox, times_s = await lab.router(b).listen(7), []

        async def send():
            while True:
                await lab.router(a).send(b, b"", service=7)
                await asyncio.sleep(CUT_PACKET_INTERVAL_S)

        async def listen():
            async for _ in inbox:
                times_s.append(time.monotonic())

        sending, listening = asyncio.create_task(send()), asyncio.create_task(listen())
        await asyncio.sleep(rng.uniform(0.2, 0.3))
        await lab.link_down(a, b)
        await asyncio.sleep(0.2)
        times_s.append(time.monotonic())  # If traffic never resumes, the gap shows it.
        assert (await lab.traceroute(a, b)).bypassed
        sending.cancel()
        inbox.close()
        await listening
        await lab.link_up(a, b)
        return max(later - earlier for earlier, later in pairwise(times_s))

    gaps_ms = [1000 * await gap_s(*link) for link in rng.sample(used, CUTS)]
    print(
        f"{CUTS} silent cuts with no controller: traffic stops for {median(gaps_ms):.0f} ms "
        f"(median), {max(gaps_ms):.0f} ms at most; 4 hello intervals are 400 ms"
    )


async def deaths(lab, plan, graph, rng):
    """Time from the signal until all routers have activated a plan without the dead."""

    def active_without(links):
        last = [event for event in lab.events() if "epoch" in event][-1]
        is_it = set(map(frozenset, last["left_out"])) == set(map(frozenset, links))
        return is_it and datetime.fromisoformat(last["time"]).timestamp()

    async def recovery_s(dead):
        killed_s = time.time()
        await lab.kill_node(*dead)
        healed_s = await until(lambda: active_without(graph.edges(dead)))
        result = await lab.pingall("all")
        parts = nx.connected_components(graph.subgraph(set(graph) - set(dead)))
        assert result.pairs == sum(len(part) * (len(part) - 1) // 2 for part in parts)
        assert result.ok, result
        for name in dead:
            await lab.start_node(name)
        await until(lambda: active_without([]))
        await asyncio.sleep(1.5)  # Until the old epoch has drained.
        return healed_s - killed_s

    levels = dict(zip(plan.topology.names, plan.per_node("level"), strict=True))
    top = [[name] for name in graph if levels[name] == plan.k - 1]
    fifths = [rng.sample(list(graph), -(-len(graph) // 5)) for _ in range(TRIALS)]
    for what, trials in [("a top landmark", top), ("a fifth of the nodes", fifths)]:
        times_s = [await recovery_s(dead) for dead in trials]
        print(
            f"kill -9 of {what}, {len(trials)} times: every connected pair is within its bound "
            f"after {median(times_s):.2f} s (median), {max(times_s):.2f} s at most"
        )


async def names(lab, plan, graph, rng):
    """Kill a holder of records, and send by name wherever the route both ways avoids it."""
    await kill_controller(lab)
    holders = [
        name for i, name in enumerate(plan.topology.names) if plan.config(i).directory.records
    ]
    busiest = sorted(holders, key=graph.degree)[-2:]
    for holder in [None, *busiest, *rng.sample(holders, TRIALS - 2)]:
        await lab.install(plan)  # A new epoch, in which no label is cached.
        if holder:
            await lab.kill_node(holder)
            await asyncio.sleep(0.5)
        ways = {pair: plan.route(*pair).path for pair in permutations(graph, 2)}
        pairs = [pair for pair, path in ways.items() if holder not in path + ways[pair[::-1]]]
        lost = []

        async def send(pair, lost=lost):
            try:
                await lab.router(pair[0]).send(pair[1], b"", confirm=True)
            except RouterError as error:
                lost.append(error)

        await for_each(pairs, send, 4)
        print(f"no controller, {holder or 'nobody'} dead: {len(lost)} of {len(pairs):,} sends lost")
        if holder:
            await lab.start_node(holder)


PARTS = {part.__name__: part for part in (installs, deaths, cuts, names)}


async def run(parts, transport):
    async with routerctl.Lab(GEANT, transport=transport) as lab:
        plan = lab.plan
        for name, part in PARTS.items():
            if name in parts:
                await part(lab, plan, nx.Graph(link_ids(plan.topology)), random.Random(0))
                await lab.install(plan)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--transport", choices=["udp", "tcp"], default="udp")
    flags = parser.parse_args(arguments)
    if unknown := set(flags.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    asyncio.run(run(flags.parts or PARTS, flags.transport))


if __name__ == "__main__":
    main()
