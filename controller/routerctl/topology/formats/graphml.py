"""GraphML, with its keys' defaults, nested graphs, mixed directions and yEd's labels."""

from __future__ import annotations

import numpy as np

from routerctl.topology.columns import quoted
from routerctl.topology.draft import Draft, DraftBuilder
from routerctl.topology.formats.xmlstream import Element, elements, required
from routerctl.topology.source import Source

_DIRECTIONS = {"directed": True, "true": True, "1": True}
_DIRECTIONS |= {"undirected": False, "false": False, "0": False}


def read(source: Source) -> Draft:
    builder = DraftBuilder(source.name)
    keys = _Keys(source)
    directions: list[bool | None] = []
    first_graph = None
    for element in elements(source, "graphml", {"key", "node", "edge", "hyperedge"}):
        graph = element.parent
        if element.tag == "key" and graph and graph.parent is None:
            keys.declare(element)
        if graph is None or graph.tag != "graph":
            continue
        if graph.parent and graph.parent.parent is None:
            first_graph = first_graph or graph
            if graph is not first_graph:
                raise source.error("holds a second graph; give one a file", graph.line)
        if element.tag == "node":
            builder.add_node(required(source, element, "id"), keys.values(element), element.line)
        elif element.tag == "edge":
            ends = required(source, element, "source"), required(source, element, "target")
            builder.add_link(*ends, keys.values(element), element.line)
            directions.append(_direction(source, element, graph))
        elif element.tag == "hyperedge":
            raise source.error("a hyperedge is not a link between two nodes", element.line)
    draft = builder.draft(directed=None)
    if any(direction is not None for direction in directions):
        draft.direct(np.array(directions, np.bool_))
    return draft


def _direction(source: Source, edge: Element, graph: Element) -> bool | None:
    said = edge.attributes.get("directed") or graph.attributes.get("edgedefault")
    if said and said.lower() not in _DIRECTIONS:
        raise source.error(f"{quoted(said)} is not a direction", edge.line)
    return _DIRECTIONS[said.lower()] if said else None


class _Keys:
    """The declared attributes."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._names: dict[tuple[str, str], str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self._in_use = False

    def declare(self, key: Element) -> None:
        if self._in_use:
            raise self._source.error("a <key> must come before the graph", key.line)
        identifier = required(self._source, key, "id")
        name = key.attributes.get("attr.name", identifier)
        for tag, defaults in self._defaults.items():
            if key.attributes.get("for", "all") in (tag, "all"):
                self._names[tag, identifier] = name
                if default := key.text_at("default"):
                    defaults[name] = default

    def values(self, element: Element) -> dict[str, str]:
        self._in_use = True
        given = {k: v for k, v in element.attributes.items() if k not in ("source", "target", "id")}
        for data in element.children:
            if data.tag != "data":
                continue
            key = required(self._source, data, "key")
            name = self._names.get((element.tag, key), key)
            if not data.children and given.setdefault(name, data.text) != data.text:
                raise self._source.error(f"{quoted(name)} is given twice", data.line)
        drawn = {}
        if element.tag == "node":
            if label := element.text_at("data", "NodeLabel"):
                drawn["label"] = label
            if box := element.find("data", "Geometry"):
                drawn |= {axis: box.attributes.get(axis, "") for axis in "xy"}
        return self._defaults[element.tag] | drawn | given
