"""GML as tools write it: UTF-8, repeated links and labels, bare words, strings of many lines."""

from __future__ import annotations

import html
import re
from collections.abc import Iterator
from typing import Any

from routerctl.topology.draft import Draft, DraftBuilder
from routerctl.topology.formats.tokens import Tokens
from routerctl.topology.source import Source

_TOKEN = re.compile(
    r'(?:\s+|#.*)*+(?:(?P<word>[^\s"\[\]]+)|(?P<string>"[^"]*+")|(?P<mark>.)|(?P<end>\Z))'
)
_ENTITY = re.compile(r"&(#[0-9]{1,7}|#[xX][0-9a-fA-F]{1,6}|\w+);")
_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
_TRUTHS = {"1": True, "true": True, "0": False, "false": False}


def read(source: Source) -> Draft:
    tokens = Tokens(source, _TOKEN)
    draft = None
    while tokens.kind != "end":
        if _key(tokens).lower() != "graph":
            _value(tokens, 1)
        elif draft:
            raise tokens.error("holds a second graph; give one a file")
        else:
            draft = _graph(tokens, DraftBuilder(source.name, tokens.line_at))
    if draft is None:
        raise source.error("has no 'graph [ ... ]'")
    return draft


def _graph(tokens: Tokens, builder: DraftBuilder) -> Draft:
    directed = None
    for key, offset in _keys(tokens):
        key, value = key.lower(), _value(tokens, 2)
        if key == "node":
            identifier = _identifier(tokens, value, "id", offset)
            drawing = value.get("graphics")
            if isinstance(drawing, dict):
                value = {axis: drawing.get(axis) for axis in "xy"} | value
            builder.add_node(identifier, value, offset)
        elif key == "edge":
            a, b = (_identifier(tokens, value, end, offset) for end in ("source", "target"))
            builder.add_link(a, b, value, offset)
        elif key == "directed":
            directed = _TRUTHS.get(str(value).lower())
            if directed is None:
                raise tokens.error("directed must be 0 or 1", offset)
    return builder.draft(directed=directed)


def _identifier(tokens: Tokens, record: Any, key: str, offset: int) -> str:
    value = record.pop(key, None) if isinstance(record, dict) else None
    if not isinstance(value, str) or not value:
        raise tokens.error(f"{'a node' if key == 'id' else 'an edge'} needs one {key}", offset)
    return value


def _keys(tokens: Tokens) -> Iterator[tuple[str, int]]:
    """Yield each key of a list, and its offset. The caller takes the value."""
    tokens.expect("[")
    while not tokens.accept("]"):
        offset = tokens.offset
        yield _key(tokens), offset


def _key(tokens: Tokens) -> str:
    if tokens.kind != "word" or not (tokens.text[0].isalpha() or tokens.text[0] == "_"):
        raise tokens.unexpected("a key or ']'")
    return tokens.take()


def _value(tokens: Tokens, depth: int) -> Any:
    """Return a string, or a dictionary in which a repeated key has a list of values."""
    if tokens.kind == "word":
        word = tokens.take()
        # Padded or signed, it is the same integer, and so the same node.
        return str(int(word)) if word[0] in "+0" and _INTEGER.fullmatch(word) else word
    if tokens.kind == "string":
        return _ENTITY.sub(lambda entity: html.unescape(entity[0]), tokens.take()[1:-1])
    if tokens.text != "[":
        raise tokens.unexpected("a value")
    tokens.check_depth(depth)
    values: dict[str, list[Any]] = {}
    for key, _ in _keys(tokens):
        values.setdefault(key, []).append(_value(tokens, depth + 1))
    return {key: found[0] if len(found) == 1 else found for key, found in values.items()}
