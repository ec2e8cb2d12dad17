"""Helpers for the tests of sweeps, clusters and plug-ins."""

import csv
import os
import time
from pathlib import Path

from routerctl import load
from routerctl.sweep.folder import Folder
from routerctl.sweep.grid import Grid
from routerctl.sweep.measure import measure
from routerctl.sweep.running import sweep
from routerctl.sweep.runs import Variant

PATIENCE_S = 240


def wait_until(condition):
    deadline_s = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline_s, "waited in vain"
        time.sleep(0.02)
    return found


def read_csv(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


class InlinePool:
    """Carries out runs in this process, which spares a test the start of a worker."""

    most_bytes = 10**12

    def __init__(self):
        self.finished = []

    def has_room(self, needed_bytes):
        return not self.finished

    def start(self, run, topology, needed_bytes):
        self.finished.append((run, measure(run, topology)))

    def next_finished(self):
        return self.finished.pop()

    def close(self):
        self.finished.clear()


def grid_of(topologies, schemes="roundtrip", **options):
    if not isinstance(topologies, dict):
        topologies = {source: source for source in topologies.split()}
    return Grid(
        topologies={name: load(source) for name, source in topologies.items()},
        variants=[Variant.parse(text) for text in schemes.split()],
        **{"pairs": 30} | options,
    )


def sweep_inline(path, *args, **options):
    grid = grid_of(*args, **options)
    return sweep(grid, Folder(path), InlinePool(), per_pair=True, per_node=True)


def register(folder, code, name, entry_points):
    """Write the metadata that an installer would, and return the environment that finds it."""
    metadata = folder / f"{name.replace('-', '_')}-1.dist-info"
    metadata.mkdir(parents=True)
    (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n")
    lines = []
    for group, targets in entry_points.items():
        lines += [f"[{group}]", *(f"{key} = {target}" for key, target in targets.items())]
    (metadata / "entry_points.txt").write_text("\n".join(lines))
    paths = [str(folder), str(code), os.environ.get("PYTHONPATH")]
    return {"PYTHONPATH": os.pathsep.join(filter(None, paths))}


def register_troubled(folder):
    """Install troubled.py's schemes, from a copy that a test may edit."""
    folder.mkdir()
    (folder / "troubled.py").write_bytes(Path(__file__).with_name("troubled.py").read_bytes())
    names = ("raising", "dying", "waiting", "boasting", "lossy")
    entry_points = {
        "routerctl.schemes": {name: f"troubled:{name}" for name in names},
        "routerd.planners": dict.fromkeys(names, "troubled:legs"),
    }
    return register(folder, folder, "troubled", entry_points)
