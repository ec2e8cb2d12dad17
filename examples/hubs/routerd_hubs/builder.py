"""The controller's half: every node's table and label."""

import numpy as np

from routerctl.schemes import Bound, Job, Rows, Scheme, Tables, as_addresses, as_offers, grow_trees


def build(job: Job) -> Tables:
    ends = np.concatenate([job.topology.sources, job.topology.targets])
    degrees = np.bincount(ends, minlength=job.node_count)
    is_hub = job.places(degrees) < np.sqrt(job.component_size)

    # Every node is in the tree of every hub, and its label gives its address in the nearest's.
    hub_trees = grow_trees(job, np.flatnonzero(is_hub))
    nearest_first = hub_trees.take(np.lexsort((hub_trees["distance"], hub_trees["node"])))
    _, first_rows = np.unique(nearest_first["node"], return_index=True)
    nearest = nearest_first.take(first_rows)

    # Any other node stores the addresses of those that are nearer to it than to their hub.
    own_trees = grow_trees(job, np.flatnonzero(~is_hub), limits=nearest["distance"])
    return Tables(
        levels=is_hub.astype(np.int8),
        pivots=as_offers(nearest),
        trees=Rows.join([hub_trees, own_trees]),
        addresses=as_addresses(own_trees),
        landmark_method="by degree",
    )


HUBS = Scheme(
    name="hubs",
    promise="one way ≤ 3",
    table_size="about √n on power laws; not bounded",
    build=build,
    bound=lambda k: Bound(roundtrip=3, one_way=3),
    ks=(2,),
)
