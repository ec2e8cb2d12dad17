"""One attribute of every link or node, kept as the source gave it until numbers are wanted."""

from __future__ import annotations

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from routerctl.arrays import Floats

# Whole numbers may be grouped in thousands by the other mark, a space or an apostrophe.
_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(\d*|[1-9]\d{{0,2}}([{other}'’\s]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?"  # noqa: RUF001
    )
    for mark, other in [(".", ","), (",", ".")]
}


class NumberError(ValueError):
    """A cell is neither empty nor a finite number."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


class Column(ABC):
    @abstractmethod
    def numbers(self, count: int) -> Floats:
        """Return `count` finite numbers, with NaN for each empty cell, or raise NumberError."""

    def words(self, count: int) -> Iterator[str]:
        """Yield `count` cells as text in lower case."""
        return (f"{value:g}" for value in self.numbers(count))


class NumberColumn(Column):
    def __init__(self, values: Floats) -> None:
        self._values = values

    def numbers(self, count: int) -> Floats:
        return self._values


class SparseColumn(Column):
    """Values of any type, for the rows that have one."""

    def __init__(self) -> None:
        self.cells: dict[int, Any] = {}

    def numbers(self, count: int) -> Floats:
        values = np.full(count, np.nan)
        values[list(self.cells)] = [_number(cell, row) for row, cell in self.cells.items()]
        return values

    def words(self, count: int) -> Iterator[str]:
        cells = (self.cells.get(row, "") for row in range(count))
        return (str(cell).casefold() if isinstance(cell, str | int) else "" for cell in cells)


class TextColumn(Column):
    """A column of a table. Its cells are packed, since there may be millions."""

    def __init__(self, *, expects_commas: bool = False) -> None:
        self._expects_commas = expects_commas
        self._packed: list[str] = []

    def extend(self, cells: Sequence[str]) -> None:
        self._packed.append("\0".join(cells))

    def words(self, count: int) -> Iterator[str]:
        return (cell.casefold() for _, cells in self._batches() for cell in cells)

    def numbers(self, count: int) -> Floats:
        mark = self._decimal_mark()
        parts = [np.empty(0)]
        for row, cells in self._batches():
            parts.append(_parse(cells, row, mark))
        return np.concatenate(parts)

    def _batches(self) -> Iterator[tuple[int, list[str]]]:
        row = 0
        for packed in self._packed:
            cells = packed.split("\0")
            yield row, cells
            row += len(cells)

    def _decimal_mark(self) -> str:
        """Tell 1,234 from 1.234 by the first cell that can be read only one way."""
        if not self._expects_commas and not any("," in packed for packed in self._packed):
            return "."
        doubt = None
        for first, cells in self._batches():
            for row, cell in enumerate(cells, first):
                if "," in cell or "." in cell:
                    marks = [m for m, form in _SPELLINGS.items() if form.fullmatch(cell.strip())]
                    if len(marks) < 2:
                        return marks[0] if marks else "."
                    doubt = doubt or (row, cell)
        if doubt:
            row, cell = doubt
            whole, fraction = re.sub("[.,]", "", cell), cell.replace(",", ".") + "0"
            raise NumberError(row, f"{cell!r} is ambiguous; write {whole} or {fraction}")
        return "."


def _parse(cells: list[str], first_row: int, mark: str) -> Floats:
    if mark == ".":
        try:
            values = np.array(list(map(float, cells)))
            if np.isfinite(values).all():
                return values
        except ValueError:
            pass
    return np.array([_spelled(cell, row, mark) for row, cell in enumerate(cells, first_row)])


def _spelled(cell: str, row: int, mark: str) -> float:
    text = cell.strip().replace("−", "-")
    if _SPELLINGS[mark].fullmatch(text) and any(map(str.isdigit, text)):
        return _number(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."), row)
    if is_number(text):
        raise NumberError(row, f"{text!r} has another decimal mark than the rows above")
    return _number(text, row)


def _number(cell: Any, row: int) -> float:
    if cell is None or (isinstance(cell, str) and not cell.strip()):
        return math.nan
    try:
        value = math.nan if isinstance(cell, bool) else float(cell)
    except (TypeError, ValueError):
        value = math.nan
    except OverflowError:
        raise NumberError(row, "is too large") from None
    if not math.isfinite(value):
        raise NumberError(row, f"{quoted(cell)} is not a {'finite ' * math.isinf(value)}number")
    return value


def is_number(text: str) -> bool:
    """Whether a cell is a number in some spelling."""
    text = text.strip().replace("−", "-")
    return any(f.fullmatch(text) for f in _SPELLINGS.values()) and any(map(str.isdigit, text))


def quoted(value: object) -> str:
    """Show a piece of the input in a message, however long it is."""
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "a mapping"
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")
