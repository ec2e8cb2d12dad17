"""Regrouping rows, which come by tree and are stored by node."""

from __future__ import annotations

import numpy as np

from routerctl.arrays import Ints
from routerctl.compiled import kernel


@kernel
def order_by(owners: Ints, starts: Ints) -> Ints:
    """Return the stable order of rows by owner, given where each owner's rows will start."""
    order, filled = np.empty(len(owners), np.int64), starts.copy()
    for row in range(len(owners)):
        order[filled[owners[row]]] = row
        filled[owners[row]] += 1
    return order
