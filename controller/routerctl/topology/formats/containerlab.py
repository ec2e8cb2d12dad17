"""containerlab's topology files."""

from __future__ import annotations

from typing import Any

from routerctl.topology.draft import Draft, DraftBuilder
from routerctl.topology.formats.yaml_document import Document, line_of
from routerctl.topology.source import Source

_OUTSIDE = ("host", "mgmt-net", "macvlan", "vxlan", "vxlan-stitch")


def read(source: Source) -> Draft:
    document = Document(source)
    builder = DraftBuilder(source.name)
    topology = document.mapping(document.mapping(document.root).get("topology"))
    for name, node in document.mapping(topology.get("nodes")).items():
        builder.add_node(name, {}, line_of(node))
    outside_links = 0
    for link in document.sequence(topology.get("links")):
        fields = document.mapping(link)
        if "endpoint" in fields and "endpoints" not in fields:
            outside_links += 1
            continue
        ends = [_node_of(document, end) for end in document.sequence(fields.get("endpoints"))]
        if len(ends) != 2:
            raise document.error("a link needs two endpoints", link)
        if any(end in _OUTSIDE and end not in builder.numbers for end in ends):
            outside_links += 1
            continue
        extras = document.mapping(fields.get("labels")) | document.mapping(fields.get("vars"))
        values = {
            k: v.value for k, v in (extras | fields).items() if v.id == "scalar" and k != "mtu"
        }
        builder.add_link(ends[0], ends[1], values, line_of(link))
    if outside_links:
        source.warn(f"links that lead out of the lab left out: {outside_links:,}")
    return builder.draft(directed=False)


def _node_of(document: Document, endpoint: Any) -> str:
    if endpoint.id == "scalar":
        return str(endpoint.value.partition(":")[0].strip())
    node = document.mapping(endpoint).get("node")
    if node is None or node.id != "scalar":
        raise document.error("an endpoint needs a node", endpoint)
    return str(node.value)
