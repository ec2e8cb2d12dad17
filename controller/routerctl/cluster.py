"""Running work on a Dask cluster, which is an optional extra."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any, TypeVar

from routerctl.errors import InputError, NetworkError
from routerd._version import __version__

Result = TypeVar("Result")

_CONNECT_TIMEOUT_S = 10
_WORKER_TIMEOUT_S = 60


@contextmanager
def connect(cluster: Any) -> Iterator[Any]:
    """Yield a client with workers that run our version. One that is passed in stays open."""
    try:
        import distributed
    except ImportError:
        raise InputError("a cluster needs Dask: pip install 'routerd[dask]'") from None
    if not isinstance(cluster, str):
        yield _checked(cluster)
        return
    try:
        client = distributed.Client(cluster, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f"{cluster!r} is not the address of a Dask scheduler: {error}") from None
    except OSError:
        raise NetworkError(f"no Dask scheduler answers at {cluster}") from None
    with client:
        yield _checked(client)


def map_on_cluster(
    client: Any, task: Callable[..., Result], shards: Sequence[object], shared: Sequence[object]
) -> Iterator[Result]:
    """Yield `task(shard, *shared)` for each shard, in order, even if workers die."""
    from distributed import KilledWorker

    with warnings.catch_warnings():
        # Scattered data dies with its workers. What the scheduler holds can be sent again.
        warnings.filterwarnings("ignore", "Sending large graph")
        arguments = client.submit(_Parcel(shared).unwrap, pure=False)
    futures = [client.submit(_call, task, shard, arguments, pure=False) for shard in shards]
    try:
        for future in futures:
            yield future.result()
    except KilledWorker as error:
        raise NetworkError(
            f"workers keep dying on one shard; do they lack memory? {error}"
        ) from None
    except (OSError, CancelledError) as error:
        raise NetworkError(f"the Dask cluster was lost: {error}") from None
    finally:
        for future in (arguments, *futures):
            future.release()


class _Parcel:
    """Keeps Dask from taking the arguments apart, as it does with tuples."""

    def __init__(self, contents: Sequence[object]) -> None:
        self.contents = contents

    def unwrap(self) -> _Parcel:
        return self


def _call(task: Callable[..., Result], shard: object, arguments: _Parcel) -> Result:
    return task(shard, *arguments.contents)


def _checked(client: Any) -> Any:
    def installed_version() -> str | None:  # Nested, so that it travels by value.
        try:
            from routerd._version import __version__ as version
        except ImportError:
            return None
        return version

    try:
        client.wait_for_workers(1, timeout=_WORKER_TIMEOUT_S)
    except TimeoutError:
        raise NetworkError("the Dask scheduler has no workers") from None
    for worker, version in client.run(installed_version, on_error="ignore").items():
        if version != __version__:
            found = f"routerd {version}" if version else "no routerd"
            raise NetworkError(f"the worker at {worker} has {found}; install {__version__} there")
    return client
