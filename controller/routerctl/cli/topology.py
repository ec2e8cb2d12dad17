"""Commands that read a topology, and the flags that say how."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from routerctl.cli.options import Json, in_panel
from routerctl.cli.output import say_json, say_table
from routerctl.errors import InputError
from routerctl.text import counted, printable

if TYPE_CHECKING:
    from routerctl.topology.model import Topology
    from routerctl.topology.rules import Reading

TopologyArgument = Annotated[
    str,
    typer.Argument(
        metavar="TOPOLOGY",
        show_default=False,
        help="A file, - for standard input, topohub:topozoo/Abilene, or a generator: "
        "ring:N, grid:RxC, fattree:K, tree:N, random:N or powerlaw:N.",
    ),
]


class _Names(StrEnum):
    LABEL = "label"
    ID = "id"


class _Zones(StrEnum):
    KEEP = "keep"
    DROP = "drop"


class _Written(StrEnum):
    EDGES = "edges"
    CSV = "csv"
    GRAPHML = "graphml"
    NODE_LINK = "node-link"


_flag = in_panel("Reading the topology")


@dataclass(frozen=True)
class ReadFlags:
    """How to read a topology."""

    format: Annotated[
        str | None, _flag(metavar="NAME", text="The file's format. If unset, its content tells.")
    ] = None
    directed: Annotated[
        bool | None,
        _flag("--directed/--undirected", text="If unset, as the file says, or else undirected."),
    ] = None
    weight: Annotated[
        str | None,
        _flag(
            metavar="NAME",
            text="An attribute or column, hops, or geo for great-circle distance. "
            "If unset, the file's own cost, or else hops.",
        ),
    ] = None
    names: Annotated[_Names, _flag(text="What to name the nodes by.")] = _Names.LABEL
    largest_component: Annotated[
        bool, _flag("--largest-component", text="Keep only the largest connected component.")
    ] = False
    zones: Annotated[_Zones, _flag(text="What to do with a TNTP file's zones.")] = _Zones.KEEP

    def load(self, source: str) -> "Topology":
        return self.read(source).topology

    def read(self, source: str) -> "Reading":
        from routerctl.topology.load import read
        from routerctl.topology.rules import Choices

        choices = Choices(
            self.directed, self.weight, self.names, self.largest_component, self.zones
        )
        try:
            return read(source, self.format, choices)
        except InputError:
            from routerctl.plan.store import is_plan

            if is_plan(Path(source)):
                raise InputError("is a plan, and a topology is needed here", file=source) from None
            raise


def topo(source: TopologyArgument, flags: ReadFlags, as_json: Json = False) -> None:
    """Read a topology and say what was found."""
    _report(flags.read(source), as_json)


def convert(
    source: TopologyArgument,
    flags: ReadFlags,
    output: Annotated[
        str,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Where to write. It may end in .gz, .bz2 or .xz; - is standard output.",
        ),
    ] = "-",
    to: Annotated[
        _Written | None,
        typer.Option(help="What to write. If unset, as FILE's suffix says, or else edges."),
    ] = None,
) -> None:
    """Write a topology as an edge list, CSV, GraphML or node-link JSON."""
    from routerctl.topology.write import write

    reading = flags.read(source)
    write(reading, output, to)
    written = "" if output == "-" else f"{output}: "
    print(printable(f"wrote {written}{reading.topology.summary()}"), file=sys.stderr)


def _report(reading: "Reading", as_json: bool) -> None:
    topology = reading.topology
    facts: dict[str, Any] = {
        "format": reading.format,
        "nodes": topology.node_count,
        "links": topology.link_count,
        "directed": topology.directed,
        "components": int(topology.components.max()) + 1,
        "largest_component": int((topology.components == 0).sum()),
        "self_loops": reading.self_loops,
        "parallel_links": reading.parallel_links,
        "weight": topology.weight_name,
        "total_weight": reading.total_weight,
        "weights_on_offer": reading.weights_on_offer,
        "zeros_raised": reading.zeros_raised,
        "names_extended": reading.names_extended,
        "zones_dropped": reading.zones_dropped,
        "nodes_dropped": reading.nodes_dropped,
    }
    if as_json:
        say_json(facts)
        return
    direction = "directed" if topology.directed else "undirected"
    components = f"{facts['components']:,}{' strongly connected' * topology.directed}"
    if facts["components"] > 1:
        components += f", the largest with {facts['largest_component']:,} of the nodes"
    others = [name for name in reading.weights_on_offer if name != topology.weight_name]
    examples = ", ".join(topology.names[:4]) + ", ..." * (topology.node_count > 4)
    rows = [
        ("format", reading.format),
        ("nodes", f"{topology.node_count:,} ({examples})"),
        ("links", f"{topology.link_count:,}"),
        ("direction", f"{direction} ({reading.direction_reason})"),
        ("components", components),
        ("weight", f"{topology.weight_name}, {reading.total_weight:,} in total"),
        ("other weights", ", ".join(others) or "none"),
    ]
    changes = [
        ("merged", reading.parallel_links, "parallel link", ", keeping the cheapest"),
        ("dropped", reading.self_loops, "self-loop", ""),
        ("dropped", reading.zones_dropped, "zone", ""),
        ("dropped", reading.nodes_dropped, "node", " outside the largest component"),
        ("raised", reading.zeros_raised, "zero weight", f" to {topology.cost(1):g}"),
        ("renamed", reading.names_extended, "node", " of repeated names, by appending the id"),
    ]
    for verb, count, noun, detail in changes:
        if count:
            rows.append((verb, f"{counted(count, noun)}{detail}"))
    say_table(rows)


COMMANDS: dict[str, Callable[..., None]] = {"topo": topo, "convert": convert}
