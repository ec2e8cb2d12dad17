"""Cutting the lines of an edge list or a spreadsheet into cells."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from routerctl.topology.columns import is_number
from routerctl.topology.formats.headers import filled, find_header
from routerctl.topology.formats.rows import Batch, Row, words
from routerctl.topology.source import Source

SAMPLE_ROWS = 200
DELIMITERS = "\t;|,"
"""From the least likely to be part of a name to the most."""

_BATCH_ROWS = 500
_EXCEL_HINT = re.compile(r'"?sep=([^"\n])"?\W*?\n')
_COMMENT_LINE = re.compile(r"[ \t]*(#|%(?!\S)|%%|//(?!\S))")
# A mark starts a comment only where a word could start. It comes first, for a fast search.
_split_plain = words(r"#(?<!\S#).*")
_split_marked = words(r"#(?<!\S#).*|^[ \t]*(%|//).*")
_WORD = re.compile(r'"((?:[^"]|"")*+)"(?!\S)|(#.*|^\s*(?:%|//).*)|(\S+)')


def split_words(block: str) -> list[Row]:
    """Split lines at white space. A name in double quotes may hold anything."""
    if '"' not in block:
        return (_split_marked if "%" in block or "//" in block else _split_plain)(block)
    return [_split_quoted(line) for line in block.split("\n")]


def _split_quoted(line: str) -> Row:
    found = (match for match in _WORD.findall(line) if not match[1])
    row = [bare or inside.replace('""', '"').strip() for inside, _, bare in found]
    return row if any(row) else []


class Cells:
    """Splits a delimited file. Cells lose the space around them, and rows their empty end."""

    def __init__(self, source: Source, delimiter: str) -> None:
        self._source = source
        self._delimiter = delimiter
        gap = " " if delimiter == "\t" else " \t"
        self._gap_after_quote = re.compile(rf'(?<=[^{delimiter}"])"[{gap}]+(?=[{delimiter}]|$)')
        # Spreadsheets have no comments, so "#1" is a name if it is seen to be one.
        self._hash_starts_names = any(
            re.search(rf"[{delimiter}] *#[^\s#]", line) for line in _sample_lines(source)
        )
        self.commented_rows: list[int] = []
        """The lines that were left out as comments, though they could be links."""

    def sample(self) -> list[tuple[int, Row]]:
        rows: list[tuple[int, Row]] = []
        # A fault is reported when the whole file is read.
        with suppress(ValueError):
            for row in islice(self._rows(enumerate(self._source.head_lines(), 1)), SAMPLE_ROWS):
                rows.append(row)
        self.commented_rows.clear()
        return rows

    def batches(self) -> Iterator[Batch]:
        rows = self._rows(self._source.lines())
        while some := list(islice(rows, _BATCH_ROWS)):
            lines, cells = zip(*some, strict=True)
            yield Batch(list(cells), np.array(lines))

    def _rows(self, lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, Row]]:
        start = 1

        def cleaned() -> Iterator[str]:
            for number, line in lines:
                if number == start and self._is_comment(number, line):
                    line = ""
                line = line.replace("\N{NO-BREAK SPACE}", " ")
                yield (self._gap_after_quote.sub('"', line) if '"' in line else line) + "\n"

        reader = csv.reader(
            cleaned(), delimiter=self._delimiter, skipinitialspace=True, strict=True
        )
        try:
            for cells in reader:
                row = list(map(str.strip, cells))
                while row and not row[-1]:
                    row.pop()
                if row:
                    yield start, row
                start = reader.line_num + 1
        except csv.Error as error:
            raise self._source.error(
                f"a quoted cell is not closed rightly: {error}", start
            ) from None

    def _is_comment(self, number: int, line: str) -> bool:
        if not _COMMENT_LINE.match(line):
            return number == 1 and bool(_EXCEL_HINT.match(line + "\n"))
        if line.startswith("#" + self._delimiter):
            return False  # the heading of a column of row numbers
        if re.match(r"#[^\s#]", line) and self._delimiter in line:
            if self._hash_starts_names:
                return False
            self.commented_rows.append(number)
        return True


def sample_words(source: Source) -> list[tuple[int, Row]]:
    rows = ((number, split_words(line)[0]) for number, line in enumerate(source.head_lines(), 1))
    return list(islice((item for item in rows if item[1]), SAMPLE_ROWS))


def _sample_lines(source: Source) -> Iterator[str]:
    lines = (line for line in source.head_lines() if line.strip() and not line.startswith("# "))
    return islice(lines, SAMPLE_ROWS)


def find_delimiter(source: Source, *, may_be_space: bool) -> str | None:
    """Return the delimiter under which the first rows look most like links. None is white space."""
    if (hint := _EXCEL_HINT.match(source.head)) and hint[1] in DELIMITERS:
        return hint[1]
    unquoted = re.sub('"[^"]*"', "", "\n".join(_sample_lines(source)))
    samples: dict[str | None, list[Row]] = {
        delimiter: [row for _, row in Cells(source, delimiter).sample()]
        for delimiter in DELIMITERS
        if delimiter in unquoted
    }
    if may_be_space:
        samples[None] = [row for _, row in sample_words(source)]
        if "\t" in samples and _tabs_are_spaces(source, samples["\t"], samples[None]):
            del samples["\t"]
    return max(samples, key=lambda delimiter: _fit(samples[delimiter], delimiter), default=",")


def _tabs_are_spaces(source: Source, at_tabs: list[Row], at_spaces: list[Row]) -> bool:
    if at_tabs == at_spaces:
        # Splitting at any space is faster, and safe if no name further down can hold one.
        return source.is_short or all(cell.isdigit() for row in at_tabs for cell in row[:2])
    # Runs of tabs line columns up, unless a header shows that they enclose empty cells.
    return [list(filter(None, row)) for row in at_tabs] == at_spaces and not find_header(at_tabs)


def _fit(rows: list[Row], delimiter: str | None) -> float:
    header = find_header(rows)
    if header and not header.is_guess:
        # A header split wrongly does not have as many cells as the rows.
        width = len(rows[header.row])
        rest = rows[header.row :]
        return 3 + sum(max(header.ends) < len(row) <= width for row in rest) / len(rest)
    likelier = set(DELIMITERS.partition(delimiter or " ")[0] + '"')
    return sum(_row_fit(row, likelier) for row in rows) / max(len(rows), 1)


def _row_fit(row: Row, foreign: set[str]) -> float:
    cells = [row[place] for place in filled(row)]
    if len(cells) < 2:
        return 0
    if len(cells) > 2 and not (is_number(cells[2]) or cells[2].startswith("{")):
        return 0.5
    if foreign & set(cells[0] + cells[1]):
        return 0.75 if len(cells) > 2 else 0.6
    return 2 if len(cells) > 2 else 1
