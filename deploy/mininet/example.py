"""Run a topology in Mininet, and ping every node from the first. It needs root.

python deploy/mininet/example.py [TOPOLOGY]
"""

import sys

from mininet.net import Mininet
from routerd_mininet import RouterTopo

import routerctl

plan = routerctl.build(sys.argv[1] if sys.argv[1:] else "topohub:topozoo/Abilene")
topo = RouterTopo(plan, hello_ms=1000)

Mininet.inited = True  # Or it would raise a dozen of the machine's sysctls, for good.
net = Mininet(topo, controller=None, build=False)
try:
    net.start()
    for host in net.hosts:
        host.wait_for_links()
    first, *others = plan.topology.names
    for name in others:
        print(f"{first} to {name}: {net[topo.host_of[first]].ping(name) * 1000:.2f} ms")
finally:
    net.stop()
