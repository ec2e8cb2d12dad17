"""A first row that may be a header is never taken for a link in silence."""

import pytest

import routerctl


def load(tmp_path, text):
    (tmp_path / "links.csv").write_text(text)
    return routerctl.load(tmp_path / "links.csv")


@pytest.mark.parametrize("header", ["Device,Neighbor", "parent,child", "Router,Peer name"])
def test_words_for_a_node_and_its_neighbour_are_a_header(tmp_path, caplog, header):
    assert list(load(tmp_path, f"{header}\nr1,r2\nr2,r3\n").names) == ["r1", "r2", "r3"]
    assert "taken as a header" in caplog.text


@pytest.mark.parametrize("text", ["0,1,2\n5,6,1.5\n6,7,2.5\n", "Hier,Dort\na,b\nb,c\n"])
def test_a_first_link_that_joins_no_other_gets_a_warning(tmp_path, caplog, text):
    assert load(tmp_path, text).link_count == 3
    assert "remove it if it is a header" in caplog.text


def test_brackets_do_not_become_part_of_names(tmp_path):
    with pytest.raises(routerctl.InputError, match="line 1: has brackets"):
        load(tmp_path, "(1, 2)\n(2, 3)\n")
