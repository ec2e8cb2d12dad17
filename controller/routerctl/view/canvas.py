"""Matplotlib, as a sheet to draw on in pixels. Points are complex numbers, with y downwards."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import count
from typing import Any, BinaryIO, Literal

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from routerctl.text import printable
from routerctl.view.style import COLOURS, Symbol

STYLE: dict[str, Any] = {
    "text.parse_math": False,  # A "$" in a name is a dollar sign.
    "svg.fonttype": "none",
    "svg.hashsalt": "routerctl",
}

Segment = tuple[complex, complex]

_POINTS_PER_INCH = 72
_PNG_SCALE = 2


def text_width(text: str, size: float, *, bold: bool = False) -> float:
    font = FontProperties(size=size, weight="bold" if bold else "normal")
    return text_to_path.get_text_width_height_descent(printable(text), font, ismath=False)[0]


class Canvas:
    """What is drawn later lies on top."""

    def __init__(self, width: float) -> None:
        self.width = width
        self._figure = Figure()
        self._axes = self._figure.add_axes((0, 0, 1, 1))
        self._axes.set_axis_off()
        self._layers = count()

    def lines(
        self,
        segments: Iterable[Segment],
        colour: str,
        width: float,
        *,
        alpha: float = 1,
        dashed: bool = False,
    ) -> None:
        ends = [[(a.real, a.imag), (b.real, b.imag)] for a, b in segments]
        look: dict[str, Any] = {"linestyles": [(0, (2, 1))]} if dashed else {"capstyle": "round"}
        lines = LineCollection(ends, colors=colour, linewidths=width, alpha=alpha, **look)
        lines.set(**self._next_layer())
        self._axes.add_collection(lines)

    def arrowheads(self, segments: Iterable[Segment], colour: str, length: float) -> None:
        """Each has its tip at the end of a segment."""
        layer = self._next_layer()
        for start, tip in segments:
            back = length * np.exp(1j * np.angle(start - tip))
            corners = tip + back * np.array([0, 1 + 0.5j, 1 - 0.5j])
            self._axes.fill(corners.real, corners.imag, color=colour, linewidth=0, **layer)

    def symbols(
        self, points: Sequence[complex], symbol: Symbol, size: float, alpha: float = 1
    ) -> None:
        corners = [(x, -y) for x, y in symbol.corners]
        marker = Path([*corners, corners[0]], closed=True) if corners else "o"
        edge = COLOURS["ink"] if corners else "white"
        look = {"mfc": symbol.colour, "mec": edge, "mew": min(size / 12, 1), "alpha": alpha}
        self.marks(points, marker, symbol.size_px(size), **look)

    def marks(
        self, points: Sequence[complex], marker: Path | str, size: float, **look: Any
    ) -> None:
        x, y = [point.real for point in points], [point.imag for point in points]
        self._axes.plot(x, y, ls="", marker=marker, ms=size, **look, **self._next_layer())

    def text(
        self,
        point: complex,
        text: str,
        size: float,
        *,
        colour: str = COLOURS["ink"],
        bold: bool = False,
        align: Literal["left", "center"] = "left",
        backed: bool = False,
    ) -> None:
        backing = {"boxstyle": "round,pad=0.12", "fc": "white", "lw": 0, "alpha": 0.75}
        self._axes.text(
            point.real,
            point.imag + 0.36 * size,
            printable(text),
            size=size,
            color=colour,
            weight="bold" if bold else "normal",
            ha=align,
            bbox=backing if backed else None,
            **self._next_layer(),
        )

    def save(self, file: BinaryIO, kind: Literal["svg", "png"], height: float) -> None:
        self._axes.set(xlim=(0, self.width), ylim=(height, 0))
        self._figure.set_size_inches(self.width / _POINTS_PER_INCH, height / _POINTS_PER_INCH)
        metadata = {"Date": None} if kind == "svg" else {}  # The same plan gives the same file.
        self._figure.savefig(
            file, format=kind, dpi=_PNG_SCALE * _POINTS_PER_INCH, metadata=metadata
        )

    def _next_layer(self) -> dict[str, Any]:
        return {"zorder": next(self._layers), "clip_on": False}
