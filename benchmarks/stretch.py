"""Table size and mean stretch on public graphs, beside the schemes as published."""

import routerctl
from benchmarks import graphs

CASES = [
    ("CAIDA 2025", 3, False),
    ("AS 2007", 3, False),
    ("AS 2000", 3, False),
    ("AS 2000", 2, False),
    ("Rome", 3, False),
    ("Rome", 3, True),
    ("Berlin", 3, True),
    ("Gnutella", 3, True),
]


def figures(topology, k, exact_paper):
    plan = routerctl.build(topology, k=k, exact_paper=exact_paper)
    summary, result = plan.summary(), plan.verify(10_000)
    assert result.ok, result
    entries = f"{summary['entries']['mean']:.1f} / {summary['entries']['max']}"
    sizes = f"{summary['table_bytes']['mean']:7.0f}{summary['label_bytes']['mean']:7.0f}"
    return f"{entries:>14}{sizes}{result.one_way.mean:9.4f}{result.roundtrip.mean:11.4f}"


def main():
    print(f"{'':39}{'entries':>14}{'table':>7}{'label':>7}{'one way':>9}{'roundtrip':>11}")
    for name, k, directed in CASES:
        if topology := graphs.load(name, directed=directed):
            title = f"{name}, {'directed' if directed else 'roundtrip'}, k={k}"
            print(f"{title:30}{'default':9}{figures(topology, k, False)}", flush=True)
            print(f"{'':30}{'paper':9}{figures(topology, k, True)}", flush=True)


if __name__ == "__main__":
    main()
