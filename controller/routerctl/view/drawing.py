"""A whole sheet for a file or a notebook: a heading, the picture and its legend."""

from __future__ import annotations

import io
import logging
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from matplotlib import style

from routerctl.cli.show import number
from routerctl.evaluate.routes import Route
from routerctl.plan import Plan
from routerctl.plan.clusters import cluster
from routerctl.topology.model import Topology
from routerctl.view.canvas import STYLE, Canvas, text_width
from routerctl.view.journey import Journey, journey_of
from routerctl.view.picture import Picture, badge, shortened
from routerctl.view.scene import MOST_LINKS, MOST_NODES, Scene, caption, scene_of
from routerctl.view.style import COLOURS, SYMBOLS, symbol_of


@dataclass(frozen=True)
class Sheet:
    width_px: int
    most_nodes: int
    most_links: int


FILE = Sheet(1100, MOST_NODES, MOST_LINKS)
# A notebook keeps every picture that it has shown.
NOTEBOOK = Sheet(720, 1000, 3000)

_EDGE_PX = 16
_ROW_PX = 22
_TEXT_PX = 12
_KEY_PX = 28
_MOST_LEGS_LISTED = 12

_Entry = tuple[Callable[[complex], None], str]
"""Of a legend: what draws its key at a point, and its text."""

_log = logging.getLogger(__name__)


def draw(
    topology: Topology,
    plan: Plan | None,
    kind: Literal["svg", "png"],
    sheet: Sheet,
    *,
    route: Route | None = None,
    focus: int | None = None,
) -> bytes:
    """Draw a route or a node's cluster, or neither. Without a plan, no node is a landmark."""
    names = topology.names
    journey = journey_of(topology, route) if route else None
    selected, wanted, branches = [], [], []
    title = caption(plan) if plan else topology.summary()
    headings = [title]
    if journey:
        selected = [journey.src, journey.dst]
        wanted = [*selected, *(leg.path[-1] for leg in journey.legs), *journey.names]
        headings.insert(0, _outcome(journey))
    elif plan and focus is not None:
        selected = wanted = [names[focus]]
        branches = [(names[a], names[b]) for a, b in zip(*cluster(plan, focus), strict=True)]
        headings.insert(0, _standing(plan, focus, len(branches) + 1))
    levels = plan.per_node("level") if plan else np.zeros(len(names), np.int64)
    scene = scene_of(
        topology, levels, wanted, most_nodes=sheet.most_nodes, most_links=sheet.most_links
    )
    if not scene.is_whole:
        centre = (
            "the route" if journey else shortened(selected[0]) if selected else "the top landmarks"
        )
        headings.append(f"Only {len(scene.nodes):,} nodes around {centre} are drawn.")

    with style.context(["default", STYLE]), warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        canvas, file = Canvas(sheet.width_px), io.BytesIO()
        picture = Picture(canvas, scene, top=_head(canvas, headings))
        picture.links(faint=bool(journey))
        picture.cluster(branches)
        picture.nodes(dict(branches), faint=bool(journey))
        if journey:
            picture.journey(journey)
        picture.rings(selected)
        picture.labels(selected, wanted)
        picture.costs()
        rows = [list(_keys(canvas, scene, bool(branches))), list(_legs(canvas, journey))]
        canvas.save(file, kind, height=_list(canvas, rows, picture.bottom))
    if kind == "png" and any("Glyph" in str(complaint.message) for complaint in complaints):
        _log.warning("the font lacks some letters of these names; an .svg has them all")
    return file.getvalue()


def _outcome(journey: Journey) -> str:
    ends = f"{shortened(journey.src)} → {shortened(journey.dst)}"
    if journey.cost is None:
        return f"{ends}: lost at {shortened(journey.path[-1])}, {journey.reason}"
    stretch = f", stretch {journey.stretch:.3f}" if journey.stretch else ""
    return f"{ends}: cost {number(journey.cost)}{stretch}"


def _standing(plan: Plan, node: int, cluster_size: int) -> str:
    level, entries = plan.per_node("level")[node], plan.per_node("entries")[node]
    name = shortened(plan.topology.names[node])
    return f"{name}: level {level}, a table of {entries:,}, a cluster of {cluster_size:,}"


def _head(canvas: Canvas, headings: list[str]) -> float:
    """Write the headings, small enough to fit, and return where they end."""
    for row, text in enumerate(headings):
        is_title = row == 0 and len(headings) > 1 and " · " not in text
        size: float = 16 if is_title else _TEXT_PX
        size *= min((canvas.width - 2 * _EDGE_PX) / text_width(text, size, bold=is_title), 1)
        colour = COLOURS["ink" if is_title else "muted"]
        canvas.text(
            complex(_EDGE_PX, (row + 1) * _ROW_PX), text, size, colour=colour, bold=is_title
        )
    return len(headings) * _ROW_PX


def _keys(canvas: Canvas, scene: Scene, has_cluster: bool) -> Iterator[_Entry]:
    present = {symbol_of(node.level).name for node in scene.nodes}
    for symbol in SYMBOLS:
        if symbol.name in present:
            yield (lambda at, symbol=symbol: canvas.symbols([at], symbol, 8)), symbol.name  # type: ignore[misc]
    if has_cluster:
        yield partial(_stroke, canvas, COLOURS["cluster"], 5), "its cluster, and the tree over it"


def _legs(canvas: Canvas, journey: Journey | None) -> Iterator[_Entry]:
    if journey is None:
        return
    for count, leg in enumerate(journey.legs[:_MOST_LEGS_LISTED], 1):
        yield partial(badge, canvas, count=count, leg=leg), f"{leg.why[:80]} ({number(leg.cost)})"
    if journey.shortest_cost:
        text = f"a shortest path ({number(journey.shortest_cost)})"
        yield partial(_stroke, canvas, COLOURS["shortest"], 11), text


def _stroke(canvas: Canvas, colour: str, width: float, at: complex) -> None:
    canvas.lines([(at - 5, at + 5)], colour, width)


def _list(canvas: Canvas, rows: list[list[_Entry]], top: float) -> float:
    """Write the legend, wrapping rows that are too long, and return where it ends."""
    y = top - _ROW_PX
    for row in filter(None, rows):
        x = canvas.width
        for draw_key, text in row:
            width = _KEY_PX + text_width(text, _TEXT_PX)
            if x + width > canvas.width - _EDGE_PX:
                x, y = _EDGE_PX, y + _ROW_PX
            draw_key(complex(x + 10, y))
            canvas.text(complex(x + _KEY_PX, y), text, _TEXT_PX)
            x += width + _ROW_PX
    return y + _ROW_PX
