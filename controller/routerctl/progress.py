"""How long work tells its caller where it is."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Called with what is being done, how many parts are finished, and how many there are.

The last is 0 if it is unknown.
"""


def quiet(stage: str, done: int, total: int) -> None:
    """The Progress that shows nothing."""
