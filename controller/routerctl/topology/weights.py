"""Choosing the weight, and turning its costs into exact integers."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from routerctl.arrays import Floats, Ints, Mask
from routerctl.errors import did_you_mean
from routerctl.topology import limits
from routerctl.topology.columns import NumberError
from routerctl.topology.draft import Draft
from routerctl.topology.model import MAX_TOTAL_WEIGHT

# Significant digits of the median cost: how many may be meant, how many survive when there
# are more than that, and how few are worth routing on.
_EXACT_DIGITS = 12
_ROUNDED_DIGITS = 9
_FEWEST_DIGITS = 3
_NOISE = 1e-13
_MAX_DECIMALS = 30


def plain_name(column: str) -> str:
    """Return a heading without its case, unit and spacing: "Link Cost (ms)" gives "cost"."""
    words = re.findall(r"[^\W_]+", re.split(r"[(\[]", column)[0].casefold())
    return "".join(words[1:] if words[1:] and words[0] in ("link", "edge") else words)


def find_column(wanted: str, columns: Iterable[str]) -> list[str]:
    """Return the column of that name, or else those whose names are spelled much like it."""
    names = list(columns)
    return (
        [wanted] if wanted in names else [c for c in names if plain_name(c) == plain_name(wanted)]
    )


def choose_weight(draft: Draft, wanted: str | None, on_offer: Iterable[str]) -> str:
    """Return the name of a link column, or "hops", or "geo"."""
    if wanted in ("hops", "geo"):
        return wanted
    for name in draft.cost_names if wanted is None else [wanted]:
        found = find_column(name, draft.link_columns)
        if len(found) > 1:
            raise draft.error(f"{' and '.join(map(repr, found))} both fit; choose with --weight")
        if found:
            return found[0]
    if wanted is None:
        return "hops"
    offer = list(on_offer)
    hint = did_you_mean(wanted, offer)
    raise draft.error(f"there is no weight {wanted!r} (on offer: {', '.join(offer)}){hint}")


def numeric_columns(draft: Draft) -> dict[str, Floats]:
    """Return the link columns that hold numbers and nothing else, with NaN where empty."""
    columns = {}
    for name, column in draft.link_columns.items():
        with suppress(NumberError):
            values = column.numbers(len(draft.sources))
            if not np.isnan(values).all():
                columns[name] = values
    return columns


def checked_costs(draft: Draft, name: str, numeric: dict[str, Floats], used: Mask) -> Floats:
    """Return a column's costs, or name the first link in use whose cost is unfit."""
    way_out = "; correct it, or use --weight hops"
    try:
        costs = numeric[name] if name in numeric else draft.link_columns[name].numbers(len(used))
    except NumberError as error:
        raise draft.error(f"{name} {error}{way_out}", error.row) from None
    unfit = used & ~((costs >= 0) & (costs <= limits.MAX_WEIGHT))
    if not unfit.any():
        return costs
    link = int(unfit.argmax())
    cost = costs[link]
    if math.isnan(cost):
        fault = "is missing"
    elif cost < 0:
        fault = f"{cost:g} is negative"
    else:
        fault = f"{cost:g} is over the limit of {limits.MAX_WEIGHT:g}"
    raise draft.error(f"{name} {fault}{way_out}", link)


def to_integers(draft: Draft, costs: Floats, links: Ints) -> tuple[Ints, int]:
    """Return the costs of `links` as whole multiples of 10**-decimals, and `decimals`.

    The unit is the coarsest that loses nothing but floating-point noise. Failing that the costs
    are rounded, with a warning. Zeros stay, but room is left in the total to raise them.
    """
    positive = costs[costs > 0]
    if not len(positive):
        return np.zeros(len(costs), np.int64), 0
    magnitude = math.floor(math.log10(np.median(positive))) + 1
    room = math.log10(MAX_TOTAL_WEIGHT - 2 * len(costs)) - math.log10(positive.sum())
    finest = min(math.floor(room), _MAX_DECIMALS)
    for decimals in range(min(0, finest), min(finest, max(0, _EXACT_DIGITS - magnitude)) + 1):
        scaled = _shifted(costs, decimals)
        whole = np.rint(scaled)
        if (np.abs(scaled - whole) <= np.minimum(scaled * _NOISE, 0.3)).all():
            return whole.astype(np.int64), decimals

    decimals = min(finest, max(0, _ROUNDED_DIGITS - magnitude))
    if magnitude + decimals < _FEWEST_DIGITS:
        raise draft.error(
            f"weights from {positive.min():g} to {positive.max():g} are too far apart, or too "
            "small, to be added exactly; correct them, or use --weight hops",
            int(links[costs.argmax()]),
        )
    weights = np.rint(_shifted(costs, decimals)).astype(np.int64)
    while decimals > 0 and not (weights % 10).any():
        weights //= 10
        decimals -= 1
    draft.warn(f"weights are rounded to multiples of {10.0**-decimals:g}, so that sums are exact")
    return weights, decimals


def _shifted(costs: Floats, decimals: int) -> Floats:
    return costs * 10.0**decimals if decimals >= 0 else costs / 10.0**-decimals
