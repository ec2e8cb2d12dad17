from itertools import pairwise

import pytest

from routerctl.control.measured import MAX_WIRE_S, Measured, wire_s
from routerd.wire.v1.control_pb2 import Status

NEW, OLD = Status(features=["noise", "roaming"]), Status()


@pytest.mark.parametrize(
    ("before", "statuses", "after"),
    [
        ([], {"a": NEW, "b": NEW}, ["noise", "roaming"]),
        ([], {"a": NEW, "b": OLD}, []),
        ([], {"a": NEW}, []),
        (["noise"], {"a": NEW}, ["noise"]),
        (["noise"], {"b": OLD}, []),
    ],
)
def test_a_feature_needs_every_router(before, statuses, after):
    assert Measured(before).updated(statuses, "ab").features == after


@pytest.mark.parametrize(
    ("rtt_ms", "answering", "after_s"),
    [(1100, "ab", 3), (900, "ab", 3), (2000, "a", 6), (100, "a", 3), (100, "ab", 0.3)],
)
def test_the_time_for_the_wires_ignores_jitter_and_shrinks_only_for_all(rtt_ms, answering, after_s):
    statuses = {n: Status(links=[{"peer": "ab"[n == "a"], "rtt_ms": rtt_ms}]) for n in answering}
    assert Measured(wire_s=3).updated(statuses, "ab").wire_s == after_s


def test_a_route_is_taken_to_cross_the_slowest_links():
    star = {("hub", str(leaf)): leaf / 100 for leaf in range(1, 101)}
    assert wire_s(star) == pytest.approx(3 * (1 + 0.99))
    assert wire_s(dict.fromkeys(pairwise("abcd"), 2)) == 3 * 6
    assert wire_s(dict.fromkeys(pairwise("abcdefghijklm"), 2)) == MAX_WIRE_S
    assert wire_s({}) == 0


def test_the_deepest_part_of_a_split_network_bounds_its_routes():
    star = {("hub", str(leaf)): 0.5 for leaf in range(20)}
    line = dict.fromkeys(pairwise("abcd"), 0.5)
    assert wire_s(star) == 3 * 2 * 0.5
    assert wire_s(star | line) == wire_s(line | star) == 3 * 6 * 0.5
