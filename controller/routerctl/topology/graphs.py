"""Drafts of graphs that are already in memory: networkx's, topohub's and our own."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from routerctl.errors import InputError, did_you_mean
from routerctl.topology import geo
from routerctl.topology.columns import NumberColumn
from routerctl.topology.draft import Draft, DraftBuilder
from routerctl.topology.model import Topology


def from_networkx(graph: Any) -> Draft:
    builder = DraftBuilder(None)
    for node, attributes in graph.nodes(data=True):
        builder.add_node(node, attributes)
    for source, target, attributes in graph.edges(data=True):
        builder.add_link(source, target, attributes)
    return replace(builder.draft(directed=graph.is_directed()), objects=list(graph))


def from_topology(topology: Topology) -> Draft:
    columns = dict(topology.link_data)
    columns[topology.weight_name] = topology.weights.astype(np.float64) / 10.0**topology.decimals
    return Draft(
        None,
        topology.names,
        topology.sources,
        topology.targets,
        directed=topology.directed,
        link_columns={name: NumberColumn(values) for name, values in columns.items()},
        node_columns={axis: NumberColumn(values) for axis, values in topology.node_data.items()},
        cost_names=[topology.weight_name],
        objects=topology.objects,
    )


@cache
def topohub_files() -> Mapping[str, Path]:
    """Return the networks that topohub ships, by names such as "topozoo/Abilene"."""
    folder = Path(str(files("topohub") / "data"))
    paths = sorted(folder.rglob("*.json"))
    return {path.relative_to(folder).with_suffix("").as_posix(): path for path in paths}


def from_topohub(name: str) -> Draft:
    origin, known = f"topohub:{name}", topohub_files()
    if name not in known:
        ending = [key for key in known if key.casefold().endswith(f"/{name.casefold()}")]
        groups = ", ".join(sorted({key.partition("/")[0] for key in known}))
        hint = f"; did you mean {' or '.join(map(repr, ending))}?" if ending else ""
        hint = hint or did_you_mean(name, known)
        raise InputError(f"there is no such network{hint or f' in {groups}'}", file=origin)
    network = json.loads(known[name].read_bytes())
    builder = DraftBuilder(origin)
    for node in network["nodes"]:
        builder.add_node(node["id"], node)
    for link in network["edges"]:
        builder.add_link(link.pop("source"), link.pop("target"), link)
    draft = builder.draft(directed=network["directed"])
    # The Gabriel graphs are synthetic, and lie on a plane.
    return draft if name.startswith("gabriel/") else geo.name_degrees(draft)
