"""Places for the nodes of a graph that has no coordinates. A point is a complex number.

Pivot MDS (Brandes and Pich) gives a start, and the sparse stress model (Ortmann, Klimenta and
Brandes) improves it. Both measure from a few anchors only, so the time is about linear.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components, dijkstra

from routerctl.arrays import Floats, Ints, owners_of
from routerctl.view.graph import Matrix

Points = NDArray[np.complex128]

_MOST_TERMS = 200_000
_LEAST_ANCHORS = 30
_MOST_ROUNDS = 120
_GAP = 2.0
_ASPECT = 1.5


def arrange(links: Matrix) -> Points:
    """Lay out each component, and shelve them from the largest down."""
    _, component = connected_components(links, directed=False)
    sizes = np.bincount(component)
    groups = np.split(np.argsort(component, kind="stable"), np.cumsum(sizes)[:-1])
    groups.sort(key=len, reverse=True)
    parts = [_component(links[nodes][:, nodes]) for nodes in groups]
    boxes = [(np.ptp(part.real) + _GAP, np.ptp(part.imag) + _GAP) for part in parts]
    shelf_width = max(boxes[0][0], (_ASPECT * sum(w * h for w, h in boxes)) ** 0.5)

    points = np.zeros(len(component), complex)
    x = y = shelf_height = 0.0
    for nodes, part, (width, height) in zip(groups, parts, boxes, strict=True):
        if x + width > shelf_width:
            x, y, shelf_height = 0.0, y + shelf_height, 0.0
        points[nodes] = part - complex(part.real.min() - x, part.imag.min() - y)
        x, shelf_height = x + width, max(shelf_height, height)
    return points


def _component(links: Matrix) -> Points:
    count = links.shape[0]
    if count <= 2:
        return np.arange(count, dtype=complex)
    # Links between hubs are long, which leaves room around each for its leaves.
    degrees, tails, heads = np.diff(links.indptr), owners_of(links.indptr), links.indices
    lengths = links.astype(float)
    lengths.data = np.sqrt(np.minimum(degrees[tails], degrees[heads]))
    anchors, distances = _anchors(lengths, min(count, max(_MOST_TERMS // count, _LEAST_ANCHORS)))
    points = _relax(_project(distances), lengths, anchors, distances)
    points -= points.mean()
    turn: complex = np.exp(-0.5j * np.angle((points**2).sum()))  # The long side lies flat.
    return points * turn


def _anchors(lengths: Matrix, count: int) -> tuple[Ints, Floats]:
    """Pick nodes that are well linked and far from one another, and give each one's distances."""
    degrees = np.diff(lengths.indptr)
    anchors, rows = [], []
    nearest = np.ones(len(degrees))
    for _ in range(count):
        anchors.append(int((nearest * degrees).argmax()))
        rows.append(dijkstra(lengths, indices=anchors[-1]))
        nearest = np.minimum(nearest, rows[-1]) if len(rows) > 1 else rows[0]
    return np.array(anchors), np.array(rows)


def _project(distances: Floats) -> Points:
    centred = distances**2
    centred -= centred.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    axes = np.linalg.eigh(centred @ centred.T)[1][:, :-3:-1]
    axes *= np.where(axes[0] < 0, -1, 1)  # An eigenvector's sign is arbitrary.
    x, y = axes.T @ centred
    points = (x + 1j * y) * distances.mean() / np.hypot(x, y).mean() / 1.5
    # Twins start at one point, and would never part.
    jitter: Points = np.exp(2j * np.pi * np.random.default_rng(0).random(len(points)))
    return np.asarray(points + 0.3 * jitter)


def _relax(points: Points, lengths: Matrix, anchors: Ints, distances: Floats) -> Points:
    """Move each node to where its neighbours and the anchors, on average, would have it."""
    tails, heads, starts = owners_of(lengths.indptr), lengths.indices, lengths.indptr[:-1]
    link_weights, anchor_weights = lengths.data**-2, _anchor_weights(distances)
    total = np.add.reduceat(link_weights, starts) + anchor_weights.sum(axis=0)
    for _ in range(min(10 * len(points), _MOST_ROUNDS)):
        by_links = _wish(points[tails], points[heads], lengths.data) * link_weights
        by_anchors = _wish(points, points[anchors, None], distances) * anchor_weights
        wished = (np.add.reduceat(by_links, starts) + by_anchors.sum(axis=0)) / total
        points = 0.1 * points + 0.9 * wished  # All move at once, and would swing undamped.
    return points


def _anchor_weights(distances: Floats) -> Floats:
    """An anchor stands in for those of its own nodes that are within half the distance."""
    owner = distances.argmin(axis=0)
    stood_for = [
        np.searchsorted(np.sort(row[owner == anchor]), row / 2, side="right")
        for anchor, row in enumerate(distances)
    ]
    return np.asarray(np.array(stood_for) / np.where(distances > 0, distances, np.inf) ** 2)


def _wish(points: Points, others: Points, distances: Floats) -> Points:
    """Return where each point would be, at the right distance from the other."""
    apart = points - others
    return np.asarray(others + apart * (distances / (np.abs(apart) + 1e-9)))
