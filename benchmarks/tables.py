"""The largest table over k·n^(1/k), and how tables grow with n."""

import numpy as np

import routerctl
from benchmarks import graphs

FAMILIES = {
    "rings": ["ring:1000", "ring:20000"],
    "grids": ["grid:32x32", "grid:150x150", "grid:100x100,weights=1-100"],
    "trees": ["tree:1000", "tree:20000"],
    "road maps": ["Rome", "Berlin"],
    "power laws": ["powerlaw:1000", "powerlaw:20000", "powerlaw:20000,weights=1-100"],
    "weighted expanders": ["random:1000,weights=1-100", "random:20000,weights=1-100"],
}
KS = (2, 3, 4)
SIZES = (500, 5_000, 50_000)


def over_nominal(topology, k, exact_paper):
    summary = routerctl.build(topology, k=k, exact_paper=exact_paper).summary()
    return summary["entries"]["max"] / (k * summary["nodes"] ** (1 / k))


def show_largest_tables():
    print("The worst of each family, and in brackets with random landmarks:")
    for family, names in FAMILIES.items():
        topologies = [t for name in names if (t := graphs.load(name, directed=False))]
        for k in KS if topologies else ():
            ours, paper = (max(over_nominal(t, k, x) for t in topologies) for x in (False, True))
            print(f"{family * (k == KS[0]):20}k={k}  {ours:.2f}  ({paper:.2f})", flush=True)


def show_growth():
    print(f"\nEntries, mean / largest, at n = {SIZES}, and the exponent of n that fits them:")
    for generator in ("random:{},weights=1-100", "ring:{}"):
        for k in KS:
            entries = [
                routerctl.build(generator.format(n), k=k).summary()["entries"] for n in SIZES
            ]
            cells = "".join(f"{e['mean']:8.1f} /{e['max']:4}" for e in entries)
            mean, largest = (
                np.polyfit(np.log(SIZES), np.log([e[figure] for e in entries]), 1)[0]
                for figure in ("mean", "max")
            )
            exponents = f"{mean:.2f} / {largest:.2f}; 1/k is {1 / k:.2f}"
            print(f"{generator.format('N'):24}k={k}{cells}   {exponents}", flush=True)


def main():
    show_largest_tables()
    show_growth()


if __name__ == "__main__":
    main()
