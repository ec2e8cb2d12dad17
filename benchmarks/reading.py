"""How reading compares with networkx, and how it grows with the file.

    python benchmarks/reading.py [CAIDA_FILE] [--scale 10] [--repeats 3]

Without a file, a power-law graph the size of CAIDA's 2025 map stands in. Each reading runs in a
fresh process, and is timed in processor seconds. Memory needs Linux.
"""

import argparse
import bz2
import multiprocessing
import re
import tempfile
import time
from pathlib import Path

import networkx as nx

from routerctl.topology.load import load

ROWS = {"CAIDA": "{}|{}|-1|bgp\n", "edge list": "{} {} 2.5\n", "CSV": "{},{},2.5\n"}
NETWORKX_OPTIONS = {
    "CAIDA": {"delimiter": "|", "data": False},
    "edge list": {"data": [("weight", float)]},
    "CSV": {"delimiter": ",", "data": [("weight", float)]},
}


def peak_bytes():
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024


def read_once(path, networkx_options):
    """Return the seconds, the growth in peak memory, and the links read."""
    before, start = peak_bytes(), time.process_time()
    graph = load(path) if networkx_options is None else nx.read_edgelist(path, **networkx_options)
    seconds, memory = time.process_time() - start, peak_bytes() - before
    return seconds, memory, graph.link_count if networkx_options is None else len(graph.edges)


def measure(path, repeats, networkx_options=None):
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        return min(pool.apply(read_once, (path, networkx_options)) for _ in range(repeats))


def write_copies(path, topology, row, copies):
    """Write the topology `copies` times over, each time with nodes of its own."""
    with (bz2.open if path.suffix == ".bz2" else open)(path, "wt") as file:
        for copy in range(copies):
            offset = copy * topology.node_count
            sources, targets = topology.sources + offset, topology.targets + offset
            file.writelines(map(row.format, sources.tolist(), targets.tolist()))
    return path


def compare_with_networkx(title, path, options, repeats):
    seconds, memory, links = ours = measure(path, repeats)
    their_seconds, their_memory, their_links = measure(path, repeats, options)
    assert links == their_links
    print(
        f"{title}: {links:,} links in {seconds:.2f} s and {memory / 1e6:.0f} MB; networkx takes "
        f"{their_seconds / seconds:.1f}× the time and {their_memory / memory:.1f}× the memory"
    )
    return ours


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", nargs="?", type=Path, help="a CAIDA AS relationships file")
    parser.add_argument("--scale", type=int, default=10, help="how many times larger to go")
    parser.add_argument("--repeats", type=int, default=3, help="the fastest of these counts")
    options = parser.parse_args(arguments)
    topology = load(options.file or "powerlaw:80000,degree=14")
    with tempfile.TemporaryDirectory() as folder:
        packed = options.file or write_copies(Path(folder, "links.bz2"), topology, ROWS["CAIDA"], 1)
        compare_with_networkx(packed.name, packed, NETWORKX_OPTIONS["CAIDA"], options.repeats)
        path = Path(folder, "links")
        for name, row in ROWS.items():
            write_copies(path, topology, row, 1)
            small = compare_with_networkx(name, path, NETWORKX_OPTIONS[name], options.repeats)
            large = measure(write_copies(path, topology, row, options.scale), options.repeats)
            seconds, memory, links = (b / a for a, b in zip(small, large, strict=True))
            print(
                f"  {links:.0f}× the links take {seconds:.1f}× the time, {memory:.1f}× the memory"
            )


if __name__ == "__main__":
    main()
