"""`routerctl build`, from file to stored plan, against SciPy's all-pairs Dijkstra.

With --against, also against another version of routerd.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import routerctl
from benchmarks import graphs

PEERS = 62_586
# A child inherits its parent's peak memory, so a small process stands between.
PEAK_OF = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss; "
    "print(peak * (1 if sys.platform == 'darwin' else 1024))"
)
BUILD_ALONE = """
import routerctl, sys, time
routerctl.build("grid:20x20,weights=1-9", scheme="directed", k=3)
topology = routerctl.load(sys.argv[1], directed=True)
started_s = time.process_time()
routerctl.build(topology, k=3)
print(time.process_time() - started_s)
"""


def run_build(source, plan, *flags, python=sys.executable):
    """Return the seconds on the clock, the peak bytes, and the summary."""
    command = [python, "-P", "-m", "routerctl", "build", source, "-o", plan, "--json", *flags]
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", PEAK_OF, *command], check=True, capture_output=True
    )
    summary, peak = done.stdout.splitlines()
    return time.perf_counter() - start, int(peak), json.loads(summary)


def all_pairs_seconds(topology):
    """Extrapolated from 100 sources, on a matrix that is ready."""
    count, ends = topology.node_count, (topology.sources, topology.targets)
    arcs = csr_array((topology.weights.astype(float), np.array(ends, np.int32)), (count, count))
    arcs = arcs if topology.directed else arcs + arcs.T
    sources = np.random.default_rng(0).choice(count, 100, replace=False)
    start = time.perf_counter()
    dijkstra(arcs, indices=sources)
    return (time.perf_counter() - start) * count / 100


def compare_with_scipy(name, plan):
    if not (source := graphs.source_of(name)):
        return
    topology = routerctl.load(source)
    run_build(source, plan)  # Compiles, if this is the first run.
    runs = [(*run_build(source, plan), all_pairs_seconds(topology)) for _ in range(3)]
    seconds, peaks, summaries, baselines = zip(*runs, strict=True)
    ratio = median(b / s for s, b in zip(seconds, baselines, strict=True))
    print(
        f"{name}, {summaries[0]['scheme']}: {median(seconds):.1f} s and {max(peaks) / 1e9:.2f} GB; "
        f"SciPy takes {median(baselines):,.0f} s, {ratio:.1f}× as long",
        flush=True,
    )


def compare_versions(other, plan):
    if source := graphs.source_of("CAIDA 2025"):
        run_build(source, plan, python=other)
        runs = [
            run_build(source, plan)[0] / run_build(source, plan, python=other)[0] for _ in range(3)
        ]
        print(f"CAIDA 2025 takes {median(runs):.2f}× as long as in the other version", flush=True)


def show_ties(other, folder):
    """Directed graphs in which most roundtrips are tied, in processor time for the build alone."""
    nodes, side = np.arange(10_000), 100
    heads = {
        "a one-way ring": [np.roll(nodes, -1)],
        "a one-way torus": [nodes // side * side + (nodes + 1) % side, np.roll(nodes, -side)],
    }
    sources = {"Gnutella": graphs.source_of("Gnutella")}
    for name, columns in heads.items():
        sources[name] = Path(folder, name)
        arcs = [np.column_stack([nodes, column]) for column in columns]
        np.savetxt(sources[name], np.concatenate(arcs), "%d")
    # As in Gnutella's largest crawl, a quarter of the peers have links, each to nine at random.
    tails, sources["random peers"] = np.arange(PEERS // 4).repeat(9), Path(folder, "peers")
    arcs = np.column_stack([tails, np.random.default_rng(0).integers(PEERS, size=len(tails))])
    np.savetxt(sources["random peers"], arcs, "%d")
    for name, source in sources.items():
        if not source:
            continue
        pythons = filter(None, [sys.executable, other])
        commands = [[python, "-P", "-c", BUILD_ALONE, source] for python in pythons]
        rounds = range(9 if name == "Gnutella" else 1)  # So short a build varies more.
        runs = [[float(subprocess.check_output(command)) for command in commands] for _ in rounds]
        against = f"; the other version takes {median(r[-1] / r[0] for r in runs):.1f}× as long"
        print(f"{name}, directed: {median(r[0] for r in runs):.2f} s{against * bool(other)}")


def show_scaling(plan):
    run_build("powerlaw:10000", plan, "-k", "4")
    per_entry = []
    for nodes in (100_000, 1_000_000):
        seconds, peak, summary = run_build(f"powerlaw:{nodes}", plan, "-k", "4")
        per_entry.append(seconds / (summary["entries"]["mean"] * nodes))
        print(
            f"powerlaw:{nodes}, k=4: {seconds:.1f} s and {peak / 1e9:.2f} GB; "
            f"{summary['entries']['mean']:.1f} / {summary['entries']['max']} entries, "
            f"{per_entry[-1] * 1e6:.2f} µs each",
            flush=True,
        )
    print(f"ten times the nodes take {per_entry[1] / per_entry[0]:.2f}× the time for each entry")
    result = routerctl.Plan.open(plan).verify(10_000)
    print(
        f"{result.pairs:,} pairs of the million: {result.lost} lost, {result.violations} over "
        f"the bound, mean stretch {result.one_way.mean:.3f}"
    )


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="PYTHON", help="an interpreter with the other version")
    other = parser.parse_args(arguments).against
    with tempfile.TemporaryDirectory() as folder:
        plan = Path(folder, "plan")
        compare_with_scipy("CAIDA 2025", plan)
        if other:
            compare_versions(other, plan)
        compare_with_scipy("Berlin", plan)
        show_ties(other, folder)
        show_scaling(plan)


if __name__ == "__main__":
    main()
