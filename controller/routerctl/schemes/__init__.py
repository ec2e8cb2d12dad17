"""The builders. A scheme in another package needs only the names in `__all__`."""

from typing import TYPE_CHECKING

from routerctl.lazy import lazy_exports

if TYPE_CHECKING:
    from routerctl.schemes.job import Job, Tables
    from routerctl.schemes.rows import Rows
    from routerctl.schemes.scheme import Bound, Scheme
    from routerctl.schemes.trees import as_addresses, as_offers, grow_trees

__all__ = ["Bound", "Job", "Rows", "Scheme", "Tables", "as_addresses", "as_offers", "grow_trees"]
__getattr__ = lazy_exports(
    __name__,
    job=["Job", "Tables"],
    rows=["Rows"],
    scheme=["Bound", "Scheme"],
    trees=["as_addresses", "as_offers", "grow_trees"],
)
