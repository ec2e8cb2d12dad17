"""The page, in real Chromium and by real clicks."""

import math

import networkx as nx
from playwright.async_api import expect

import routerctl
from routerctl.view.scene import LIMITS, NEIGHBOURHOOD_NODES
from tests.integration.support import processes_in
from tests.view.support import MARKUP, browsing, click, web_command


async def test_a_cut_link_shows_the_bypass_and_then_the_new_epoch(tmp_path):
    # The way around the link from the middle node to c is by d, but the next best route is by e.
    graph = nx.Graph()
    graph.add_weighted_edges_from(
        [("a", MARKUP, 2), (MARKUP, "c", 2), ("a", "e", 3), ("e", "c", 3)]
    )
    graph.add_weighted_edges_from([(MARKUP, "d", 3), ("d", "c", 3)])

    async with routerctl.Lab(graph, net=tmp_path / "net", scheme="shortest", hello_ms=200) as lab:
        with web_command("--net", lab.net) as url:
            async with browsing(url) as page:
                legs, history = page.locator("#route .leg p"), page.locator(".history button")
                assert "token" not in page.url
                await click(page, MARKUP)
                await expect(page.locator("#node h2")).to_contain_text(MARKUP)
                await expect(page.locator("#node")).to_contain_text("received")
                await page.keyboard.press("Escape")

                await click(page, "a")
                await click(page, "c")
                await expect(legs).to_have_text([f"a → {MARKUP} → c"])
                await expect(page.locator("#overlay .leg")).to_have_count(1)
                await expect(page.locator("#overlay")).to_contain_text(MARKUP)

                await click(page, MARKUP, "c")
                await page.locator("#popover").get_by_text("Cut").click()
                await expect(legs).to_have_text(["a → e → c"])
                await expect(page.locator("#status")).not_to_have_text("lab, epoch 1")
                await expect(page.locator("#events")).to_contain_text(f"{MARKUP} – c is down")

                await history.filter(has_text="bypass").click()
                await expect(legs).to_have_text([f"a → {MARKUP}", f"{MARKUP} → d → c"])
                await expect(page.locator("#overlay .leg.bypass")).to_have_count(1)
                await expect(page.locator("#route .tiles b")).to_have_text(["2.000", "8", "4"])

                await page.locator("#events").get_by_text("Restore").click()
                await expect(legs).to_have_text([f"a → {MARKUP} → c"])

                await page.get_by_text("Break the route").click()
                await page.get_by_label(f"Kill {MARKUP}").click()
                await expect(history.filter(has_text="lost").first).to_be_visible()
                await expect(legs).to_have_text(["a → e → c"])
                await page.locator("#events").get_by_label(f"Start {MARKUP}").click()
                await expect(legs).to_have_text([f"a → {MARKUP} → c"])

                await page.get_by_role("button", name="Distributions").click()
                await expect(page.locator(".histogram")).to_have_count(3)
                await page.get_by_label("Count real packets").click()
                await expect(page.locator("#figures")).to_contain_text("Packets that have crossed")
                await expect(page.locator("img")).to_have_count(0)
        # The router that the page started has outlived it.
        assert (await lab.traceroute("a", MARKUP)).route.delivered
    assert not processes_in(f"{tmp_path}/")


async def test_a_huge_plan_shows_the_neighbourhood_of_what_is_found(tmp_path):
    plan = routerctl.build(f"powerlaw:{LIMITS.nodes + 1},degree=4")
    plan.save(tmp_path / "huge.plan")
    route = plan.route("9999", "7777")

    with web_command(tmp_path / "huge.plan") as url:
        async with browsing(url) as page:
            await expect(page.locator("#hint")).to_contain_text(f"{NEIGHBOURHOOD_NODES} of 10,001")
            await page.get_by_label("Find a node").fill("9999")
            await page.locator("#matches button").click()
            await expect(page.locator("#overlay .selected")).to_have_text(["9999"])
            await page.get_by_label("Find a node").fill("7777")
            await page.keyboard.press("Enter")
            await expect(page.locator("#overlay .selected")).to_have_text(["9999", "7777"])
            await expect(page.locator("#route .tiles b").nth(1)).to_have_text(str(route.cost))
            await expect(page.locator("#overlay .shortest")).to_have_count(1)

            await page.reload()  # The token has left the address, and is still known.
            await expect(page.locator("#title")).to_have_text("huge.plan")


async def test_the_numbers_of_short_legs_do_not_hide_each_other(crowded, tmp_path):
    crowded.save(tmp_path / "crowded.plan")
    with web_command(tmp_path / "crowded.plan") as url:
        async with browsing(url) as page:
            await click(page, "u")
            await click(page, "v")
            badges = page.locator("#overlay .badge circle")
            await expect(badges).to_have_count(2)
            first, second = await badges.evaluate_all(
                "(all) => all.map((c) => [c.cx, c.cy, c.r].map((at) => at.baseVal.value))"
            )
    assert math.dist(first[:2], second[:2]) >= first[2] + second[2]
