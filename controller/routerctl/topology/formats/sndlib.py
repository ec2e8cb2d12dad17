"""SNDlib networks, in XML and in the native form. Their demands are not links."""

from __future__ import annotations

import re

from routerctl.topology import geo
from routerctl.topology.columns import quoted
from routerctl.topology.draft import Draft, DraftBuilder
from routerctl.topology.formats.xmlstream import elements, required
from routerctl.topology.source import Source

# A link's numbers, in the native form's order, and where the XML form has them.
_FIELDS = {
    "capacity": ("preInstalledModule", "capacity"),
    "capacity_cost": ("preInstalledModule", "cost"),
    "routing_cost": ("routingCost",),
    "setup_cost": ("setupCost",),
    "module_capacity": ("addModule", "capacity"),
    "module_cost": ("addModule", "cost"),
}
_SECTION = re.compile(r"([A-Z_]+) \(( \))?")
_NODE = re.compile(r"([^ ()]+)(?: \( (\S+) (\S+) \)(?: [A-Z_]+)*)?")
_LINK = re.compile(r"\S+ \( (\S+) (\S+) \)((?: [^ ()]+){4}) \(((?: [^ ()]+)*) \)")


def read(source: Source) -> Draft:
    return _read_xml(source) if source.head.lstrip().startswith("<") else _read_native(source)


def _read_xml(source: Source) -> Draft:
    builder = DraftBuilder(source.name)
    is_geographical = True
    for element in elements(source, "network", {"node", "link"}):
        group = element.parent
        if group and (group.tag, element.tag) == ("nodes", "node"):
            is_geographical = group.attributes.get("coordinatesType") != "pixel"
            position = {axis: element.text_at(axis) for axis in "xy"}
            builder.add_node(required(source, element, "id"), position, element.line)
        elif group and (group.tag, element.tag) == ("links", "link"):
            a, b = element.text_at("source"), element.text_at("target")
            if not (a and b):
                raise source.error("a <link> needs a <source> and a <target>", element.line)
            values = {
                name: text for name, path in _FIELDS.items() if (text := element.text_at(*path))
            }
            builder.add_link(a, b, values, element.line)
    draft = builder.draft(directed=False)
    return geo.name_degrees(draft) if is_geographical else draft


def _read_native(source: Source) -> Draft:
    builder = DraftBuilder(source.name)
    section, depth = "", 0
    for line, raw in source.lines():
        text = " ".join(re.findall(r"[()]|[^\s()]+", re.sub(r"(?<!\S)#.*|^\s*\?.*", "", raw)))
        if not text:
            continue
        if not depth:
            if not (start := _SECTION.fullmatch(text)):
                raise source.error(f"expected a section such as 'LINKS (', not {quoted(raw)}", line)
            section, depth = start[1], 0 if start[2] else 1
        elif text == ")" or section not in ("NODES", "LINKS"):
            depth += text.count("(") - text.count(")")
        elif section == "NODES" and (node := _NODE.fullmatch(text)):
            builder.add_node(node[1], {"x": node[2], "y": node[3]}, line)
        elif section == "LINKS" and (link := _LINK.fullmatch(text)):
            values = dict(zip(_FIELDS, (link[3] + link[4]).split(), strict=False))
            builder.add_link(link[1], link[2], values, line)
        else:
            raise source.error(f"{quoted(raw.strip())} is not an entry of {section}", line)
    if depth:
        raise source.error(f"ends inside {section}; is it cut off?", source.last_line)
    return geo.name_degrees(builder.draft(directed=False))
