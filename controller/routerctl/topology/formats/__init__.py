"""A reader for each file format, and telling the formats apart by their content."""

from __future__ import annotations

from collections.abc import Callable

from routerctl.topology.draft import Draft
from routerctl.topology.formats.rows import LinkTable, split_rows
from routerctl.topology.source import Source


def _read_edges(source: Source) -> Draft:
    lines = (line.split() for line in source.head_lines() if not line.startswith("#"))
    columns = {"weight": 2} if any(len(row) > 2 for row in lines) else {}
    table = LinkTable(source, columns, widths=range(2, 4), expected="two names and a weight")
    return table.read(split_rows(source, r"(?<!\S)#.*"))


READERS: dict[str, Callable[[Source], Draft]] = {"edges": _read_edges}


def detect(source: Source) -> str:
    return "edges"
