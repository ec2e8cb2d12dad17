"""A run is one build, and the routing of sampled pairs through it."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from hashlib import sha256
from typing import Final, Literal, NamedTuple

from routerctl.arrays import Ints
from routerctl.errors import InputError, did_you_mean
from routerctl.evaluate.stretch import Samples

FIGURES = (
    *("entries_mean", "entries_max", "table_bytes_mean", "table_bytes_max"),
    *("label_bytes_mean", "label_bytes_max", "header_bytes_mean", "header_bytes_max"),
    *("one_way_mean", "one_way_p99", "one_way_max", "one_way_bound"),
    *("roundtrip_mean", "roundtrip_p99", "roundtrip_max", "roundtrip_bound"),
    *("lost", "violations"),
)
NODE_FIGURES: Final = ("level", "ports", "entries", "table_bytes", "label_bytes")

Figures = Mapping[str, float | None]
"""By the names in FIGURES. None where there is no bound, or no packet arrived."""

Status = Literal["done", "skipped", "failed", "pending"]

_EXACT_PAPER, _HANDSHAKE = _OPTIONS = ("exact-paper", "handshake")


class Variant(NamedTuple):
    """A scheme and the way that it is used, written as "roundtrip+exact-paper+handshake"."""

    scheme: str
    exact_paper: bool = False
    handshake: bool = False

    @classmethod
    def parse(cls, text: str) -> Variant:
        scheme, *options = (part.strip() for part in text.split("+"))
        for option in options:
            if option not in _OPTIONS:
                raise InputError(
                    f"a scheme may end in +{_EXACT_PAPER} or +{_HANDSHAKE}, "
                    f"not +{option}{did_you_mean(option, _OPTIONS)}"
                )
        return cls(scheme, _EXACT_PAPER in options, _HANDSHAKE in options)

    def __str__(self) -> str:
        return (
            self.scheme + f"+{_EXACT_PAPER}" * self.exact_paper + f"+{_HANDSHAKE}" * self.handshake
        )


@dataclass(frozen=True, kw_only=True)
class Run:
    """All that a run's result depends on. Two equal runs give the same result."""

    topology: str
    nodes: int
    links: int
    directed: bool
    weight: str
    scheme: str
    exact_paper: bool
    handshake: bool
    k: int
    seed: int
    pairs: int
    pair_seed: int
    topology_digest: str
    code_digest: str

    @property
    def variant(self) -> Variant:
        return Variant(self.scheme, self.exact_paper, self.handshake)

    @cached_property
    def id(self) -> str:
        # It begins with a letter, so that no reader takes it for a number.
        return "r" + sha256(json.dumps(asdict(self), sort_keys=True).encode()).hexdigest()[:20]

    def __str__(self) -> str:
        return f"{self.variant} on {self.topology}, k={self.k}, seed {self.seed}"


@dataclass(frozen=True)
class Measurement:
    figures: Figures
    samples: Samples
    per_node: Mapping[str, Ints]
    """By the names in NODE_FIGURES."""


@dataclass(frozen=True)
class Outcome:
    """What has become of a run so far."""

    run: Run
    status: Status = "pending"
    reason: str = ""
    """Why it was skipped, or failed."""
    figures: Figures = field(default_factory=dict)

    @property
    def broke_promise(self) -> bool:
        return bool(self.figures.get("lost") or self.figures.get("violations"))

    def as_row(self) -> dict[str, object]:
        """Return a row of runs.csv, which is also what `routerctl sweep --json` lists."""
        status = {"status": self.status, "reason": self.reason}
        figures = {name: self.figures.get(name) for name in FIGURES}
        return {"run": self.run.id, **asdict(self.run), **status, **figures}
