"""The real routers and the real controller, on a virtual clock, under faults drawn from a seed.

Only sockets, disks and HTTP are replaced. `python -m routerctl.lab.simulator --help` runs it.
"""
