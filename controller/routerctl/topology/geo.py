"""Where nodes are, and how far apart."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from routerctl.arrays import Floats, Mask
from routerctl.topology.columns import NumberError, SparseColumn, quoted
from routerctl.topology.draft import Draft

_EARTH_RADIUS_KM = 6371.0088


def positions(draft: Draft) -> dict[str, Floats]:
    """Return each axis that some node has a number for, with NaN for the others."""
    axes = {}
    for axis, column in draft.node_columns.items():
        values = np.full(len(draft.ids), np.nan)
        try:
            values = column.numbers(len(values))
        except NumberError:
            # One "unknown" must not cost the other nodes their places.
            for node, cell in column.cells.items() if isinstance(column, SparseColumn) else ():
                with suppress(TypeError, ValueError, OverflowError):
                    values[node] = float(cell)
        if np.isfinite(values).any():
            axes[axis] = np.where(np.isfinite(values), values, np.nan)
    return axes


def degree_axes(axes: dict[str, Floats]) -> tuple[str, str] | None:
    """Return the names of two axes that can be longitude and latitude."""
    for east, north in [("longitude", "latitude"), ("x", "y")]:
        if east in axes and north in axes:
            fits = np.nanmax(np.abs(axes[east])) <= 360 and np.nanmax(np.abs(axes[north])) <= 90
            return (east, north) if fits else None
    return None


def name_degrees(draft: Draft) -> Draft:
    """For a source whose x and y are longitude and latitude, unless they cannot be."""
    if degree_axes(positions(draft)) == ("x", "y"):
        x, y = draft.node_columns["x"], draft.node_columns["y"]
        draft.node_columns = {"longitude": x, "latitude": y}
    return draft


def great_circle_km(draft: Draft, axes: dict[str, Floats], used: Mask) -> Floats:
    """Return each link's length, to the metre."""
    names = degree_axes(axes)
    if names is None:
        raise draft.error("--weight geo needs the nodes' longitudes and latitudes, in degrees")
    if names == ("x", "y"):
        draft.warn("the nodes' x and y are taken as longitude and latitude")
    east, north = (np.radians(axes[name]) for name in names)
    # Points in space can be averaged across the date line; angles cannot.
    points = np.stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], 1
    )
    _estimate_missing(draft, points)
    here, there = points[draft.sources], points[draft.targets]
    angles = np.arctan2(np.linalg.norm(np.cross(here, there), axis=1), (here * there).sum(axis=1))
    if (unplaced := used & np.isnan(angles)).any():
        cause = "--weight geo finds no position in one whole component; try --largest-component"
        raise draft.error(cause, int(unplaced.argmax()))
    lengths: Floats = np.round(angles * _EARTH_RADIUS_KM, 3)
    return lengths


def _estimate_missing(draft: Draft, points: Floats) -> None:
    """Put each node without a position amid its placed neighbours, working outwards."""
    missing = np.isnan(points.sum(axis=1))
    neighbours: dict[int, set[int]] = {}
    touching = missing[draft.sources] | missing[draft.targets]
    for a, b in np.stack([draft.sources, draft.targets], 1)[touching].tolist():
        neighbours.setdefault(a, set()).add(b)
        neighbours.setdefault(b, set()).add(a)
    estimated: list[int] = []
    placed = [node for node in neighbours if not missing[node]]
    while placed := sorted({b for a in placed for b in neighbours[a] if missing[b]}):
        for node in placed:
            centre = points[sorted(b for b in neighbours[node] if not missing[b])].sum(axis=0)
            points[node] = centre / (np.linalg.norm(centre) or 1)
        missing[placed] = False
        estimated += placed
    if estimated:
        example = quoted(draft.labels.get(estimated[0], draft.ids[estimated[0]]))
        draft.warn(
            f"positions estimated from the neighbours: {len(estimated):,}, such as {example}"
        )
