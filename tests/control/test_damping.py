from math import inf

import pytest

from routerctl.control.damping import FIRST_HOLD_S, HALF_LIFE_S, LONGEST_HOLD_S, Damper

LINK = ("a", "b")


def test_a_link_is_distrusted_from_its_failure_until_it_has_stayed_up():
    damper = Damper()
    assert damper.distrusted(0) == set()
    damper.went_down(LINK, 1)
    assert (damper.distrusted(1e6), damper.next_release_s(1)) == ({LINK}, inf)
    assert damper.came_up(LINK, 10) == FIRST_HOLD_S
    assert damper.next_release_s(10) == 10 + FIRST_HOLD_S
    assert damper.distrusted(10 + FIRST_HOLD_S / 2) == {LINK}
    assert damper.distrusted(10 + FIRST_HOLD_S) == set()


def test_each_failure_doubles_the_hold_up_to_a_limit_and_time_forgives():
    damper, holds_s = Damper(), []
    for _ in range(2000):
        damper.went_down(LINK, 0)
        holds_s.append(damper.came_up(LINK, 0))
    assert holds_s[:4] == [FIRST_HOLD_S * 2**n for n in range(4)]
    assert holds_s[-1] == LONGEST_HOLD_S
    for later_s in (20 * HALF_LIFE_S, 1e9):
        damper.went_down(LINK, later_s)
        assert damper.came_up(LINK, later_s) == pytest.approx(FIRST_HOLD_S, rel=0.01)
