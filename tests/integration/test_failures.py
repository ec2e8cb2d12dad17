"""GÉANT as real daemons, through installs, cuts and deaths."""

import asyncio
from itertools import pairwise, permutations

import networkx as nx

import routerctl
from routerctl.control.network import link_ids
from routerctl.control.tasks import for_each
from routerd.state import decode_state
from tests.integration.support import GEANT, connected_pairs, kill_controller, settled
from tests.router.support import until

# A false alarm would only be planned around and back in, but it would blur what is asserted.
HELLO_MS = 700


async def test_geant_stays_up(tmp_path):
    async with routerctl.Lab(GEANT, net=tmp_path / "net", hello_ms=HELLO_MS) as lab:
        plan = lab.plan
        graph = nx.Graph(link_ids(plan.topology))
        await installs_and_new_keys_lose_nothing(lab, plan)
        await the_rest_heals_around_the_dead(lab, plan, graph)
        await kill_controller(lab)
        await a_cut_is_bypassed(lab, plan, graph)
        await names_resolve_with_a_holder_dead(lab, plan, graph)


async def installs_and_new_keys_lose_nothing(lab, plan):
    other = await asyncio.to_thread(routerctl.build, plan.topology, scheme="one-way", k=3)
    stored = (lab.state_dir("DE") / "state").read_bytes()

    async def change():
        await lab.install(other)
        await lab.rotate_keys()
        await lab.rollback()

    changing = asyncio.create_task(change())
    while not changing.done():
        result = await lab.pingall(200)
        assert (result.lost, result.violations, result.reasons) == (0, 0, {})
    await changing
    assert (lab.plan.digest, (await lab.status())["epoch"]) == (plan.digest, 3)
    old, new = map(link_keys, (stored, (lab.state_dir("DE") / "state").read_bytes()))
    assert len(old) == len(new) == len(new - old) > 0


def link_keys(state):
    return {key for link in decode_state(state).links.links for key in link.keys}


async def the_rest_heals_around_the_dead(lab, plan, graph):
    names, levels = plan.topology.names, plan.per_node("level")
    landmark = max((n for n, level in zip(names, levels, strict=True) if level), key=graph.degree)
    fifth = [landmark, *(name for name in names[::5] if name != landmark)][: len(names) // 5 + 1]
    for dead in (fifth[:1], fifth):
        await lab.kill_node(*dead)
        await settled(lab, graph.edges(dead))
        result = await lab.pingall("all")
        remains = graph.subgraph(set(graph) - set(dead))
        assert (result.pairs, result.lost, result.violations) == (connected_pairs(remains), 0, 0)
        assert not result.bypassed
    assert not nx.is_connected(remains)
    await lab.start_node(*fifth)
    await settled(lab, [])
    assert lab.plan.digest == plan.digest
    logged = {(event["kind"], event.get("node")) for event in lab.events()}
    assert logged >= {(kind, name) for kind in ("node_down", "node_up") for name in fifth}


async def a_cut_is_bypassed(lab, plan, graph):
    bridges = set(map(frozenset, nx.bridges(graph)))
    a, b = next(
        link
        for link in graph.edges
        if frozenset(link) not in bridges and plan.route(*link).path == list(link)
    )
    epoch = (await lab.status())["epoch"]
    await lab.link_down(a, b)
    trip = await lab.traceroute(a, b)
    assert (trip.route.delivered, trip.bypassed, trip.epoch) == (True, True, epoch)
    assert (a, b) not in pairwise(trip.route.path)
    result = await lab.pingall("all")
    assert (result.lost, result.violations) == (0, 0)
    assert 0 < result.bypassed < result.pairs
    await lab.link_up(a, b)

    async def is_direct():
        # A look-up that the cut swallowed may have left a link path, until the tables are tried.
        trip = await lab.traceroute(a, b)
        assert (trip.route.delivered, trip.bypassed) == (True, trip.took_link_path)
        return not trip.bypassed

    await until(is_direct)


async def names_resolve_with_a_holder_dead(lab, plan, graph):
    await lab.install(plan)  # A new epoch, so that no router has a label cached.
    configs = {name: plan.config(index) for index, name in enumerate(plan.topology.names)}
    # The holder that most look-ups pass through, which breaks the way to the other holder too.
    holder = max((name for name in graph if configs[name].directory.records), key=graph.degree)
    await lab.kill_node(holder)

    async def is_noticed():
        routers = (await lab.status())["routers"]
        return sum(r["links"] - r["links_up"] for r in routers) == 2 * graph.degree[holder]

    await until(is_noticed)
    clear = [
        pair
        for pair in permutations(graph, 2)
        if holder not in plan.route(*pair).path + plan.route(*pair[::-1]).path
    ]
    assert {b for _, b in clear} & {record.name for record in configs[holder].directory.records}

    async def deliver(pair):
        await lab.router(pair[0]).send(pair[1], b"by name", confirm=True, timeout_s=30)

    await for_each(clear, deliver, 4)
    await lab.start_node(holder)
    assert (await lab.pingall(200)).ok
