"""How runs resemble each other over all features."""

from typing import NamedTuple

import numpy as np

from gcstore.model import Flags, Floats
from gcstore.stats.univariate import moments


class Components(NamedTuple):
    scores: Floats  # samples by components
    loadings: Floats  # features by components, each of length 1
    explained: Floats  # share of the variance


def autoscaled(logs: Floats) -> tuple[Floats, Flags]:
    """Give each feature that varies mean 0 and variance 1, and put its missing values at the mean.

    Also flag the features that were kept.
    """
    count, mean, squares = moments(logs)
    kept = squares > 1e-20
    deviation = np.sqrt(squares[kept] / (count[kept] - 1))
    return np.nan_to_num((logs[kept] - mean[kept, None]) / deviation[:, None]), kept


def principal_components(scaled: Floats, most: int) -> Components:
    """Each component's sign makes its largest loading positive, so that it is the same on every machine."""
    loadings, sizes, scores = np.linalg.svd(scaled, full_matrices=False)
    count = min(most, int((sizes > 1e-9 * sizes[0]).sum()))
    loadings = loadings[:, :count]
    sign = np.sign(loadings[np.abs(loadings).round(12).argmax(axis=0), np.arange(count)])
    explained = sizes[:count] ** 2 / (sizes**2).sum()
    return Components(scores[:count].T * sizes[:count] * sign, loadings * sign, explained)


def ward_tree(scaled: Floats) -> Floats:
    """Return scipy's linkage matrix of the samples, by Ward's method on Euclidean distances."""
    from scipy.cluster.hierarchy import linkage

    return linkage(np.ascontiguousarray(scaled.T), "ward")
