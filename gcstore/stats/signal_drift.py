"""How each feature's response changes along a batch, as seen in its pooled QCs."""

import numpy as np

from gcstore.model import Flags, Floats
from gcstore.stats.dataset import median_of

_BANDWIDTHS = (8.0, 4.0, 2.0, 1.0, 0.7)  # in gaps between QCs
_LEAST_FOR_LINE, _LEAST_FOR_CURVE = 3, 5
_OUTLYING = 8.0  # median absolute errors


def trend(qc_order: Floats, qc_logs: Floats, order: Floats) -> Floats:
    """Return each feature's expected log area in a QC injected at each place of `order`.

    The trend is a constant, a line or a local linear regression: whichever best predicts the QCs
    when each is left out in turn. It is level before a feature's first QC and after its last.
    A feature that no QC holds gets NaN.
    """
    usable = np.isfinite(qc_logs)
    usable &= ~_spoilt(qc_order, qc_logs, usable)
    choice = _choice(qc_order, qc_logs, usable)
    expected = np.full((len(qc_logs), len(order)), np.nan)
    for model, bandwidth in enumerate(_models(qc_order)):
        rows = np.flatnonzero(choice == model)
        first = np.where(usable[rows], qc_order, np.inf).min(axis=1, keepdims=True)
        last = np.where(usable[rows], qc_order, -np.inf).max(axis=1, keepdims=True)
        places = np.union1d(order, qc_order)
        fitted = _regress(qc_order, qc_logs[rows], usable[rows], places, bandwidth)
        held = np.searchsorted(places, order.clip(first, last)).clip(0, len(places) - 1)
        expected[rows] = np.take_along_axis(fitted, held, axis=1)
    return expected


def _models(qc_order: Floats) -> list[float | None]:
    """None is a constant, and an infinite bandwidth a straight line."""
    gap = np.ptp(qc_order) / max(len(qc_order) - 1, 1)
    return [None, np.inf, *(gap * width for width in _BANDWIDTHS)] if gap else [None]


def _errors(qc_order: Floats, logs: Floats, usable: Flags) -> Floats:
    """Return each model's error on each QC that it was not shown: models by features by QCs."""
    predictions = [_regress(qc_order, logs, usable, None, bandwidth) for bandwidth in _models(qc_order)]
    return np.where(usable, np.array(predictions) - logs, np.nan)


def _choice(qc_order: Floats, logs: Floats, usable: Flags) -> np.ndarray:
    loss = np.nansum(_errors(qc_order, logs, usable) ** 2, axis=2)
    count = usable.sum(axis=1)
    loss[1:, count < _LEAST_FOR_LINE] = np.inf
    loss[2:, count < _LEAST_FOR_CURVE] = np.inf
    # Of several models one wins by chance, so a more pliant one must win by a margin.
    return (loss * 1.1 ** np.arange(len(loss))[:, None]).argmin(axis=0)


def _spoilt(qc_order: Floats, logs: Floats, usable: Flags) -> Flags:
    """Flag the one QC of a feature, if any, that is far from what the others agree on."""
    rows = np.arange(len(logs))
    spoilt = np.zeros_like(usable)
    # Distance from a running median finds the culprit; a regression would blame its neighbours too.
    by_order = np.argsort(qc_order, kind="stable")
    starts = (np.arange(len(qc_order)) - 2).clip(0, max(len(qc_order) - 5, 0))
    nearby = np.array([median_of(logs[:, by_order[start : start + 5]], 1) for start in starts]).T
    worst = by_order[np.nan_to_num(np.abs(logs[:, by_order] - nearby)).argmax(axis=1)]
    spoilt[rows, worst] = True
    others = usable & ~spoilt
    model = _choice(qc_order, logs, others)
    usual = median_of(np.abs(_errors(qc_order, logs, others)[model, rows]), 1)
    own = np.abs(_errors(qc_order, logs, usable)[model, rows, worst])
    far = (own > np.maximum(_OUTLYING * usual, 0.5)) & (usable.sum(axis=1) >= _LEAST_FOR_CURVE)
    return spoilt & far[:, None]


@np.errstate(divide="ignore", invalid="ignore")
def _regress(x: Floats, y: Floats, usable: Flags, at: Floats | None, bandwidth: float | None) -> Floats:
    """Fit a line under Gaussian weights at each place of `at`, or at each x from the other points."""
    apart = x[:, None] - (x if at is None else at)
    weight = np.exp(-0.5 * (apart / (bandwidth or np.inf)) ** 2) + 1e-9
    if at is None:
        np.fill_diagonal(weight, 0)
    mask, values = usable.astype(np.float64), np.where(usable, y, 0)
    total = mask @ weight
    mean = values @ weight / total
    if bandwidth is None:
        return mean
    centre = mask @ (weight * apart) / total
    spread = mask @ (weight * apart**2) / total - centre**2
    slope = (values @ (weight * apart) / total - centre * mean) / spread
    return mean - centre * np.where(spread > 1e-9, slope, 0)
