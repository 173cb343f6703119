"""What the user asked a picture to show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gcstore.errors import GcstoreError
from gcstore.exports.results import Results
from gcstore.model import Flags, Integers
from gcstore.report.runs import Groups
from gcstore.stats.dataset import Dataset
from gcstore.stats.normalise import normalised
from gcstore.stats.tables import Design


@dataclass(frozen=True)
class Request:
    samples: list[str] = field(default_factory=list)
    feature: int | str | None = None
    mz: float | None = None
    rt_range: Sequence[float] | None = None
    by: str = "group"
    groups: list[str] = field(default_factory=list)
    normalise: list[str] = field(default_factory=list)
    absent: str = "half-min"

    def __post_init__(self) -> None:
        span = self.rt_range
        if span is not None and not (len(span) == 2 and -math.inf < span[0] < span[1] < math.inf):
            raise GcstoreError(f"rt_range is two times in seconds, the earlier first, not {span}.")
        if self.mz is not None and not 0 < self.mz < math.inf:
            raise GcstoreError(f"mz must be a positive number, not {self.mz}.")

    @property
    def design(self) -> Design:
        return Design(self.by, self.groups, self.absent)

    def data(self, results: Results) -> Dataset:
        return normalised(results.data, self.normalise)

    def grouping(self, results: Results) -> Groups:
        return Groups.of(results.data, self.by)

    def row(self, results: Results) -> int:
        if self.feature is None:
            raise GcstoreError("This picture is of one feature. Give its feature_id or its name.")
        return results.data.row_of(self.feature)

    def runs(self, results: Results, most: int, eligible: Flags | None = None) -> Integers:
        """Return the columns of the samples that were named, or of some from every group."""
        names = results.data.names.tolist()
        if not self.samples:
            runs = (
                np.arange(len(names)) if eligible is None or not eligible.any() else np.flatnonzero(eligible)
            )
            return self.grouping(results).spread(runs, most)
        named = [sample.name for sample in results.stored(self.samples)]
        if outside := [name for name in named if name not in names]:
            raise GcstoreError(f"{outside[0]} is not in the matrix: it is excluded, or not yet processed.")
        return np.array([names.index(name) for name in named])
