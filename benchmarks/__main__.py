"""Print every figure of docs/benchmarks.md beside its baseline.

    python -m benchmarks [NAME ...]

Public graphs are looked for under $ROUTERD_TOPOLOGIES, or else ../shared/topologies. A figure
whose graph is missing is skipped.
"""

import argparse
from importlib import import_module
from inspect import signature
from pathlib import Path

NAMES = sorted(
    file.stem
    for file in Path(__file__).parent.glob("[!_]*.py")
    if "\ndef main(" in file.read_text(encoding="utf-8")
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"there is no benchmark {unknown.pop()!r}; there are {', '.join(NAMES)}")
    for name in names:
        module = import_module(f"benchmarks.{name}")
        print(f"\n# {name}: {module.__doc__.splitlines()[0]}\n", flush=True)
        # One that has flags of its own must not see ours.
        module.main(*([[]] if signature(module.main).parameters else []))
