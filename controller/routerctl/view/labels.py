"""Choosing which names fit in a picture, and on which side of their nodes."""

from __future__ import annotations

import numpy as np

# Right, left, above, below, and then the corners.
_SIDES = (1, -1, -1j, 1j, 1 - 1j, -1 - 1j, 1 + 1j, -1 + 1j)
_GAP_PX = 2


class Space:
    """What is taken of a picture. Points and sizes are complex numbers, in pixels."""

    def __init__(self, corner: complex, size: complex) -> None:
        self._middle, self._size = corner + size / 2, size
        self._centres: list[complex] = []
        self._sizes: list[complex] = []

    def take(self, centre: complex, size: complex) -> None:
        self._centres.append(centre)
        self._sizes.append(size)

    def take_line(self, start: complex, end: complex, width: float) -> None:
        for point in np.linspace(start, end, int(abs(end - start) / width / 2) + 2):
            self.take(complex(point), complex(width, width))

    def place(self, point: complex, radius: float, size: complex, *, must: bool) -> complex | None:
        """Take a box beside a node, and return its centre. If it `must`, it covers the least."""
        centres, sizes = np.array(self._centres, complex), np.array(self._sizes, complex)
        options = []
        for side in map(complex, _SIDES):
            reach = (radius + _GAP_PX) / abs(side)
            offset = complex(
                side.real * (reach + size.real / 2), side.imag * (reach + size.imag / 2)
            )
            from_middle, room = point + offset - self._middle, (self._size - size) / 2
            if abs(from_middle.real) <= room.real and abs(from_middle.imag) <= room.imag:
                apart, needed = centres - point - offset, (sizes + size) / 2
                hits = (abs(apart.real) < needed.real) & (abs(apart.imag) < needed.imag)
                options.append((int(hits.sum()), point + offset))
        covered, centre = min(options, key=lambda option: option[0], default=(0, None))
        if centre is None or (covered and not must):
            return None
        self.take(centre, size)
        return centre
