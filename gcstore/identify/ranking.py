"""From spectral matches to ranked candidates, with retention as a second witness."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gcstore.identify.match import Matches
from gcstore.model import Floats, Integers

RETENTION_WEIGHT = 0.3
LEAST_KEPT_SCORE = 0.4

_CONVINCING = 0.85
_LEAST_ANCHORS = 8
_LEAST_WITNESSES = 5


@dataclass(frozen=True)
class Axis:
    """What is usual for differences of retention index, or of time, between a study and a library."""

    tolerance: float  # where the data cannot tell
    tightest: float
    farthest: float  # a larger systematic difference means another column or another scale

    def scaled(self, unit: float) -> "Axis":
        return Axis(self.tolerance * unit, self.tightest * unit, self.farthest * unit)


INDEX = Axis(tolerance=15.0, tightest=4.0, farthest=100.0)
TIME = Axis(tolerance=6.0, tightest=2.0, farthest=20.0)


@dataclass(frozen=True)
class Agreement:
    """How a study's retention differs from a library's: a shift that follows a line, and a tolerance."""

    tolerance: float
    intercept: float = 0.0
    slope: float = 0.0
    span: tuple[float, float] = (0.0, 0.0)
    anchors: int = 0

    def shift(self, position: Floats) -> Floats:
        return self.intercept + self.slope * np.clip(position, *self.span)

    def score(self, position: Floats, delta: Floats, doubt: Floats) -> Floats:
        """`doubt` is added to the tolerance, as for an extrapolated index."""
        return np.exp(-0.5 * ((delta - self.shift(position)) / (self.tolerance + doubt)) ** 2)


def anchors_of(matches: Matches, delta: Floats) -> Integers:
    """Return convincing matches, one for each query and entry. Of isomers, the nearest in retention."""
    score = matches.score()
    rows = np.flatnonzero((score >= _CONVINCING) & (matches.matched_ions >= 4) & np.isfinite(delta))
    near_best = np.ones(len(rows), np.bool_)
    for owner in (matches.query[rows], matches.entry[rows]):
        best = np.zeros(owner.max(initial=0) + 1)
        np.maximum.at(best, owner, score[rows])
        near_best &= score[rows] >= best[owner] - 0.03
    rows = rows[near_best]
    for owner in (matches.query, matches.entry):
        rows = rows[np.argsort(np.abs(delta[rows]), kind="stable")]
        rows = rows[np.unique(owner[rows], return_index=True)[1]]
    return rows


def disagrees(delta: Floats, axis: Axis, least: int = _LEAST_WITNESSES) -> bool:
    """Tell whether most anchors lie too far from their entries for both to be on one axis."""
    return len(delta) >= least and bool(np.mean(np.abs(delta) <= axis.farthest) < 0.5)


def estimate_agreement(position: Floats, delta: Floats, axis: Axis) -> Agreement:
    """Fit the anchors' differences by Theil and Sen's line, and allow three times their scatter."""
    near = np.abs(delta) <= axis.farthest
    position, delta = position[near], delta[near]
    if len(delta) < _LEAST_ANCHORS:
        return Agreement(axis.tolerance)
    run, rise = position[:, None] - position, delta[:, None] - delta
    slope = float(np.median(rise[run > 0] / run[run > 0])) if (run > 0).any() else 0.0
    intercept = float(np.median(delta - slope * position))
    scatter = 1.4826 * np.median(np.abs(delta - intercept - slope * position))
    tolerance = float(np.clip(3 * scatter, axis.tightest, 2 * axis.tolerance))
    return Agreement(tolerance, intercept, slope, (position.min(), position.max()), len(delta))


def joined_score(spectral: Floats, retention: Floats) -> Floats:
    """Where retention is NaN the spectrum stands alone."""
    return np.where(np.isnan(retention), spectral, spectral + RETENTION_WEIGHT * (retention - spectral))


def ranked(
    query: Integers, score: Floats, names: Sequence[str], most: int
) -> tuple[Integers, Integers, Floats]:
    """Return the rows that each query keeps, their ranks, and their margins over its best other name."""
    order = np.lexsort((-score, query))
    kept, ranks, margins = [], [], []
    for rows in np.split(order, np.flatnonzero(np.diff(query[order])) + 1):
        for rank, row in enumerate(rows[:most][score[rows[:most]] >= LEAST_KEPT_SCORE], 1):
            rival = next((other for other in rows if names[other].casefold() != names[row].casefold()), None)
            kept.append(row)
            ranks.append(rank)
            margins.append(np.nan if rival is None else score[row] - score[rival])
    return np.array(kept, np.int64), np.array(ranks, np.int64), np.array(margins, np.float64)
