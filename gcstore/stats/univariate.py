"""Tests of each feature between groups. A figure that cannot be computed is NaN."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc, stdtr

from gcstore.model import Floats

_NO_VARIANCE = 1e-20  # of log areas; equal values leave rounding errors far below this


class Outcome(NamedTuple):
    statistic: Floats
    df: Floats  # of the error
    p: Floats


def moments(values: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each row's count, mean and sum of squared deviations."""
    count = np.isfinite(values).sum(axis=1).astype(np.float64)
    mean = np.nansum(values, axis=1) / np.where(count > 0, count, np.nan)
    return count, mean, np.nansum((values - mean[:, None]) ** 2, axis=1)


@np.errstate(divide="ignore", invalid="ignore")
def welch(reference: Floats, other: Floats) -> Outcome:
    """t = (m₂ − m₁) / √(v₁ + v₂), where v = s² / n, on (v₁ + v₂)² / Σ v² / (n − 1) degrees of freedom."""
    (n1, mean1, squares1), (n2, mean2, squares2) = moments(reference), moments(other)
    v1, v2 = squares1 / (n1 - 1) / n1, squares2 / (n2 - 1) / n2
    variance = np.where((n1 > 1) & (n2 > 1) & (v1 + v2 > _NO_VARIANCE), v1 + v2, np.nan)
    t = (mean2 - mean1) / np.sqrt(variance)
    df = variance**2 / (v1**2 / (n1 - 1) + v2**2 / (n2 - 1))
    return Outcome(t, df, 2 * stdtr(df, -np.abs(t)))


@np.errstate(divide="ignore", invalid="ignore")
def anova(groups: Sequence[Floats]) -> Outcome:
    """One-way F test, over the groups in which the feature has values."""
    count, mean, squares = np.array([moments(group) for group in groups]).transpose(1, 0, 2)
    levels, total = (count > 0).sum(axis=0), count.sum(axis=0)
    between = np.nansum(count * (mean - np.nansum(count * mean, axis=0) / total) ** 2, axis=0)
    within = squares.sum(axis=0)
    df = np.where((levels > 1) & (total > levels) & (within > _NO_VARIANCE), total - levels, np.nan)
    f = between / (levels - 1) / (within / df)
    return Outcome(f, df, fdtrc(levels - 1, df, f))


def benjamini_hochberg(p: Floats) -> Floats:
    """Return q = min over j ≥ i of p₍ⱼ₎ · m / j, where m counts the tests that could be made."""
    order = np.argsort(p, kind="stable")[: np.isfinite(p).sum()]
    scaled = p[order] * len(order) / np.arange(1, len(order) + 1)
    q = np.full(len(p), np.nan)
    q[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return q
