"""Finding a table's header, and which of its columns are a link's two ends."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

from routerctl.topology.columns import is_number
from routerctl.topology.draft import COST_NAMES
from routerctl.topology.formats.rows import Row
from routerctl.topology.weights import plain_name

_MAX_TITLE_ROWS = 50

_FROM = {"source", "src", "from", "origin", "orig", "start", "init", "tail", "von", "origen"}
_TO = {
    "target",
    "tgt",
    "dst",
    "dest",
    "destination",
    "to",
    "end",
    "term",
    "head",
    "nach",
    "destino",
}
_SIDES = [
    (_FROM, _TO),
    ({"a"}, {"b", "z"}),
    ({"1"}, {"2"}),
    ({"u", "i"}, {"v", "j"}),
    ({"local", "left", "parent"}, {"remote", "right", "child"}),
]
_NODE_WORDS = {
    *("node", "vertex", "id", "name", "label", "router", "switch", "device", "host", "hostname"),
    *("site", "city", "pop", "location", "station", "as", "asn", "end", "endpoint", "side"),
}
# Nodes too, but a table that also names its routers means those.
_PLACE_WORDS = {"ip", "addr", "address", "stop", "airport", "junction", "bus", "code", "number"}
_NEAR_WORDS = _NODE_WORDS | {"local", "parent"}
_FAR_WORDS = _NODE_WORDS | {"neighbor", "neighbour", "peer", "uplink", "remote", "child"}
# As in FROMNODE and nodea, where no change of case parts the words.
_GLUED = re.compile(r"\b(?:(from|to|src|dst|source|target)(node)?(id)?|(node)([ab]))\b")
_NOT_HEADINGS = {"nan", "na", "inf", "infinity", "null", "none", ""}


@dataclass(frozen=True)
class Header:
    row: int
    ends: tuple[int, int]
    is_guess: bool
    names_ends: bool = True
    """False if the ends are merely its first two columns."""


def find_header(rows: Sequence[Row]) -> Header | None:
    """Return the header among a table's first rows. Those above it are titles."""
    first_full = next((i for i, row in enumerate(rows) if len(filled(row)) >= 2), None)
    for index, row in enumerate(rows[:_MAX_TITLE_ROWS]):
        if len(filled(row)) < 2:
            continue
        if any(map(is_number, row)):
            continue
        rest = [other for other in rows[index + 1 :] if other != row]
        if header := _as_header(index, row, rest, is_first=index == first_full):
            return header
    return None


def named_ends(row: Row, *, plainly: bool = False) -> tuple[int, int] | None:
    """Return the places of headings like "From node" and "To node", or "Site A" and "Site B"."""
    headings = [_words(cell) for cell in row[:100]]
    found = []
    for rank, (firsts, seconds) in enumerate(_SIDES[:1] if plainly else _SIDES):
        for a, first in enumerate(headings):
            for b, second in enumerate(headings if first & firsts else ()):
                stem = first - firsts
                is_pair = second & seconds and stem == second - seconds
                if is_pair and stem <= _NODE_WORDS | _PLACE_WORDS:
                    found.append((not stem <= _NODE_WORDS, rank, a, b))
    return min(found)[2:] if found else None


def _node_and_neighbour(row: Row) -> tuple[int, int] | None:
    """Return the places of headings like "Device" and "Peer", with their ports between them."""
    headings = list(enumerate(_words(cell) - {"id", "name", "label"} for cell in row[:100]))
    near = [place for place, words in headings if words and words <= _NEAR_WORDS]
    far = [place for place, words in headings if words - _NODE_WORDS and words <= _FAR_WORDS]
    return next(product(near, far), None)


def filled(row: Row) -> list[int]:
    return [place for place, cell in enumerate(row) if cell]


def _words(cell: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell[:100])
    words = " ".join(re.findall(r"[^\W\d_]+|\d+", spaced.casefold()))
    return set(_GLUED.sub(lambda glued: " ".join(glued.groups("")), words).split())


def _as_header(index: int, row: Row, rest: Sequence[Row], *, is_first: bool) -> Header | None:
    places = filled(row)
    plain, named = named_ends(row, plainly=True), named_ends(row)
    if named is None and is_first:
        named = _node_and_neighbour(row)
    ends = named or (places[0], places[1])
    others = [place for place in places if place not in ends]
    names = {other[end] for other in rest for end in ends if end < len(other)}
    are_nodes = any(row[end] in names for end in ends)
    if plain and plain == named and (others or not are_nodes):
        return Header(index, ends, is_guess=False)
    heads_numbers = [place for place in others if _heads_numbers(row, place, rest)]
    if (named or is_first) and any(plain_name(row[p]) in COST_NAMES for p in heads_numbers):
        return Header(index, ends, is_guess=False, names_ends=bool(named))
    if are_nodes or not rest or not (is_first or (named and heads_numbers)):
        return None
    near, far = _words(row[ends[0]]), _words(row[ends[1]])
    stem = near & far
    if (
        heads_numbers
        or all(_heads_numbers(row, end, rest) for end in ends)
        or (near and far - _NODE_WORDS and near <= _NEAR_WORDS and far <= _FAR_WORDS)
        # "Node1, Node2" is a header, unless "Node3" follows.
        or (named and stem and not any(stem <= _words(name) for name in names))
    ):
        return Header(index, ends, is_guess=True, names_ends=bool(named))
    return None


def _heads_numbers(row: Row, place: int, rest: Sequence[Row]) -> bool:
    cells = [other[place] for other in rest if place < len(other) and other[place]]
    is_word = row[place][0].isalpha() and plain_name(row[place]) not in _NOT_HEADINGS
    return is_word and 2 * sum(map(is_number, cells)) > len(cells)
