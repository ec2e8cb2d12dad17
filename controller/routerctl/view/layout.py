"""Where each node is drawn. The same topology always gets the same places."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from routerctl.arrays import Ints
from routerctl.topology.geo import degree_axes
from routerctl.topology.model import Topology
from routerctl.view.graph import Matrix, adjacency
from routerctl.view.springs import Points, arrange
from routerctl.view.style import node_size_px

# Of the longer side. A unit is about a pixel when the whole is in view.
EXTENT = 1000.0

_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)
# So few have room for a gap that holds a landmark and shows a link.
_MOST_NODES_KEPT_WIDE = 80
_PARTING_ROUNDS = 30
_SETTLING_ROUNDS = 60


def lay_out(topology: Topology, nodes: Ints) -> Points:
    """Place some nodes by their coordinates if most have them, or else by their links.

    y runs downwards, as on a screen.
    """
    links = adjacency(topology)[nodes][:, nodes]
    points = _coordinates(topology, nodes)
    known = np.isfinite(points)
    if 2 * known.sum() >= len(nodes) and len(np.unique(points[known])) > 1:
        points = _amid_neighbours(points, links)
    else:
        points = arrange(links)
    sizes_apart = 2.4 if len(nodes) <= _MOST_NODES_KEPT_WIDE else 1.3
    points = _part(fitted(points), sizes_apart * node_size_px(len(nodes)))
    return fitted(points)


def _coordinates(topology: Topology, nodes: Ints) -> Points:
    """Return NaN for a node that has none."""
    axes = {name: values[nodes] for name, values in topology.node_data.items()}
    for east, north in [("longitude", "latitude"), ("x", "y")]:
        if east in axes and north in axes and np.isfinite(axes[east] + axes[north]).any():
            x, y = axes[east], axes[north]
            if east == "longitude" and degree_axes(axes):
                # Cut the globe where it is emptiest, and keep shapes true at the middle latitude.
                meridians = np.sort(x[np.isfinite(x)] % 360)
                west = meridians[np.diff(meridians, prepend=meridians[-1] - 360).argmax()]
                x = (x % 360 - west) % 360 * np.cos(np.radians(np.nanmean(y)))
            return x - 1j * y
    return np.full(len(nodes), np.nan, complex)


def _amid_neighbours(points: Points, links: Matrix) -> Points:
    """Place the nodes that lack coordinates. Those with no placed node in reach go below."""
    missing, links = ~np.isfinite(points), links.astype(float)
    points, placed = np.where(missing, 0, points), ~missing
    rounds = 0
    while missing.any() and rounds < _SETTLING_ROUNDS:
        counts = links @ placed
        moved = missing & (counts > 0)
        points[moved] = (links @ points)[moved] / counts[moved]
        rounds += not (moved & ~placed).any()
        placed |= moved
    if not placed.all():
        x, y = points[placed].real, points[placed].imag
        side = max(np.ptp(x), np.ptp(y))
        rest = fitted(arrange(links[~placed][:, ~placed])) * side / EXTENT / 5
        points[~placed] = rest + complex(x.min(), y.max() + side / 20)
    return points


def _part(points: Points, spacing: float) -> Points:
    """Move nodes off one another, so that each can be seen and clicked."""
    # Those in one cell of a grid first spread out as the seeds of a sunflower do.
    _, cell = np.unique(np.round(points / spacing), return_inverse=True)
    order = np.argsort(cell, kind="stable")
    turn = np.empty(len(points))
    turn[order] = np.arange(len(points)) - np.searchsorted(cell[order], cell[order])
    points = points + 0.5 * spacing * np.sqrt(turn) * np.exp(1j * _GOLDEN_ANGLE * turn)
    for _ in range(_PARTING_ROUNDS):
        close = KDTree(np.column_stack([points.real, points.imag])).query_pairs(
            0.95 * spacing, output_type="ndarray"
        )
        if not len(close):
            break
        apart = points[close[:, 0]] - points[close[:, 1]]
        push = 0.4 * (spacing - np.abs(apart)) * np.exp(1j * np.angle(apart))
        np.add.at(points, close[:, 0], push)
        np.add.at(points, close[:, 1], -push)
    return np.asarray(points)


def fitted(points: Points) -> Points:
    """Move and scale points, so that they run from 0 to EXTENT along the longer side."""
    points = points - complex(points.real.min(), points.imag.min())
    return np.asarray(points * EXTENT / (max(points.real.max(), points.imag.max()) or 1))
