"""Split runs into small sets of similar ones. The split depends on the data, never on core count."""

import numpy as np

from gcstore.model import Integers, Singles

SUBSET_SIZE = 16
_MOST_CLUSTERED = 512  # linkage is quadratic, so larger sets are first halved along their main axis


def similar_subsets(fingerprints: Singles) -> list[Integers]:
    """Order runs by complete-linkage clustering, and cut that order into even subsets."""
    order = _similarity_order(fingerprints, np.arange(len(fingerprints)))
    return np.array_split(order, -(-len(order) // SUBSET_SIZE))


def _similarity_order(fingerprints: Singles, runs: Integers) -> Integers:
    centred = fingerprints[runs].astype(np.float64)
    centred -= centred.mean(axis=0)
    if len(runs) <= _MOST_CLUSTERED:
        return runs[complete_linkage_order(centred)]
    axis = centred[np.argmax((centred**2).sum(axis=1))]
    for _ in range(5):
        axis = (centred @ axis) @ centred
        axis /= np.linalg.norm(axis) or 1
    halves = np.array_split(runs[np.argsort(centred @ axis, kind="stable")], 2)
    return np.concatenate([_similarity_order(fingerprints, half) for half in halves])


def complete_linkage_order(points: np.ndarray) -> Integers:
    """Return the leaves of the furthest-neighbour tree, left to right.

    Importing scipy's version would take longer than aligning a small study.
    """
    squares = (points**2).sum(axis=1)
    distance = squares[:, None] + squares - 2 * points @ points.T
    np.fill_diagonal(distance, np.inf)
    leaves = [[leaf] for leaf in range(len(points))]
    kept = 0
    for _ in range(len(points) - 1):
        kept, joined = sorted(divmod(int(distance.argmin()), len(points)))
        leaves[kept] += leaves[joined]
        distance[kept] = distance[:, kept] = np.maximum(distance[kept], distance[joined])
        distance[joined] = distance[:, joined] = np.inf
    return np.array(leaves[kept])
