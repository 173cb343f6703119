"""From spectral matches to ranked candidates, with retention as a second witness."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gcstore.identify.match import Matches
from gcstore.model import Floats, Integers

RETENTION_WEIGHT = 0.3
LEAST_KEPT_SCORE = 0.4

_CONVINCING = 0.85
_TELLING_IONS = 4
_LEAST_COVERAGE = 0.1
_NEIGHBOURS = 20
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


INDEX = Axis(tolerance=15.0, tightest=5.0, farthest=100.0)
TIME = Axis(tolerance=6.0, tightest=4.0, farthest=20.0)


@dataclass(frozen=True)
class Agreement:
    """How a study's retention differs from a library's: a shift at some knots, and a tolerance."""

    tolerance: float
    knots: tuple[float, ...] = (0.0,)
    shifts: tuple[float, ...] = (0.0,)

    def shift(self, position: Floats) -> Floats:
        return np.interp(position, self.knots, self.shifts)

    def score(self, position: Floats, delta: Floats, doubt: Floats) -> Floats:
        """`doubt` is added to the tolerance, as for an extrapolated index."""
        return np.exp(-0.5 * ((delta - self.shift(position)) / (self.tolerance + doubt)) ** 2)


def anchors_of(matches: Matches, delta: Floats, *, selected_ions: bool = False) -> Integers:
    """Return convincing matches, one for each query and entry. Of isomers, the nearest in retention."""
    score = matches.score()
    telling = matches.matched_ions >= (2 if selected_ions else _TELLING_IONS)
    rows = np.flatnonzero((score >= _CONVINCING) & telling & np.isfinite(delta))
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
    """Judge each anchor by a robust line through its neighbours, and allow three times the scatter."""
    near = np.flatnonzero(np.abs(delta) <= axis.farthest)
    near = near[np.argsort(position[near], kind="stable")]
    position, delta = position[near], delta[near]
    if len(delta) < _LEAST_ANCHORS:
        return Agreement(axis.tolerance)
    shifts = np.empty(len(delta))
    for row, here in enumerate(position):
        others = np.argsort(np.abs(position - here), kind="stable")[1 : 1 + _NEIGHBOURS]
        shifts[row] = _line_at_zero(position[others] - here, delta[others])
    scatter = 1.4826 * np.median(np.abs(delta - shifts))
    tolerance = float(np.clip(3 * scatter, axis.tightest, 2 * axis.tolerance))
    return Agreement(tolerance, tuple(position), tuple(shifts))


def _line_at_zero(x: Floats, y: Floats) -> float:
    """Theil and Sen's line, kept within the values that it was fitted to."""
    run, rise = x[:, None] - x, y[:, None] - y
    slope = np.median(rise[run > 0] / run[run > 0]) if (run > 0).any() else 0.0
    return float(np.clip(np.median(y - slope * x), y.min(), y.max()))


def joined_score(matches: Matches, retention: Floats) -> Floats:
    """Where retention is NaN the spectrum stands alone.

    It then loses a tenth for each ion short of four, and whatever of the entry selected ions miss.
    """
    spectral = matches.score() * np.minimum(matches.coverage / _LEAST_COVERAGE, 1)
    alone = matches.resemblance() * (1 - 0.1 * np.maximum(_TELLING_IONS - matches.matched_ions, 0))
    return np.where(np.isnan(retention), alone, spectral + RETENTION_WEIGHT * (retention - spectral))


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
