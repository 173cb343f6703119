"""Linear retention indices (van den Dool and Kratz) from markers."""

from dataclasses import dataclass

import numpy as np

from gcstore.model import Flags, Floats

SCALES = ("alkane", "fame", "fiehn")
LEAST_COVERAGE = 0.05

_FIEHN_FROM = 20_000  # no index by carbon number is this large


@dataclass(frozen=True)
class Curve:
    """At least two markers, rising in both time and index. Beyond them the end segments go on."""

    rt: Floats
    ri: Floats

    def index_at(self, rt: Floats) -> Floats:
        return _continued(rt, self.rt, self.ri)

    def time_at(self, ri: Floats) -> Floats:
        return _continued(ri, self.ri, self.rt)

    def is_outside(self, rt: Floats) -> Flags:
        """A marker's own peak is inside, though it may lie a moment beyond its listed time."""
        return (rt < self.rt[0] - 1) | (rt > self.rt[-1] + 1)


def _continued(x: Floats, known_x: Floats, known_y: Floats) -> Floats:
    segment = np.clip(np.searchsorted(known_x, x) - 1, 0, len(known_x) - 2)
    return known_y[segment] + (x - known_x[segment]) * (np.diff(known_y) / np.diff(known_x))[segment]


def scale_of(largest_index: float, stated: str | None) -> str | None:
    return "fiehn" if largest_index > _FIEHN_FROM else stated


def index_unit(scale: str) -> float:
    """Return about how many units of a scale span one unit of the alkanes'."""
    return 400.0 if scale == "fiehn" else 1.0


def coverage(times: Floats, span: tuple[float, float]) -> float:
    """Return the share of a run that lies between the first and the last of some times."""
    overlap = min(times.max(), span[1]) - max(times.min(), span[0])
    return max(float(overlap), 0.0) / max(span[1] - span[0], 1e-9)


def fitting_unit(times: Floats, span: tuple[float, float]) -> float:
    """Return 1 or 60: whichever makes seconds of `times` that span most nearly the same stretch as a run."""

    def likeness(unit: float) -> float:
        joint = max(times.max() * unit, span[1]) - min(times.min() * unit, span[0])
        return coverage(times * unit, span) / joint

    return max((1.0, 60.0), key=likeness)


def weighted_median(values: Floats, weights: Floats) -> Floats:
    """Return the median of each column, by weights of the same shape; NaN where they are all 0."""
    order = np.argsort(values, axis=0, kind="stable")
    values, total = np.take_along_axis(values, order, 0), np.cumsum(np.take_along_axis(weights, order, 0), 0)
    columns, half = np.arange(values.shape[1]), total[-1] / 2
    lower, upper = values[(total >= half).argmax(0), columns], values[(total > half).argmax(0), columns]
    return np.where(half > 0, (lower + upper) / 2, np.nan)
