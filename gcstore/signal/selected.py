"""Selected-ion (SIM) runs, which read a short list of ions that changes from segment to segment."""

from itertools import pairwise

import numpy as np

from gcstore.model import Flags, Singles
from gcstore.signal.binning import deskew


def deskewed_segments(intensity: Singles, recorded: Flags) -> Singles:
    """Undo the time that passes between the first and the last ion of a list.

    Files do not say in which order the ions were read, so the direction that keeps the spectrum
    steadier from scan to scan is taken. If neither does, the ions were read together.
    """
    edges = [0, *(1 + np.flatnonzero((recorded[1:] != recorded[:-1]).any(axis=1))), len(recorded)]
    candidates = []
    for direction in (1, -1):
        result = np.empty_like(intensity)
        for first, end in pairwise(edges):
            place = (np.cumsum(recorded[first]) - 0.5) / max(recorded[first].sum(), 1) - 0.5
            deskew(intensity[first:end], (direction * place).astype(np.float32), result[first:end])
        candidates.append(result)
    total = intensity.sum(axis=1, dtype=np.float64)
    strength = np.sqrt(np.minimum(total[1:], total[:-1]))
    change = [
        np.abs(np.diff(matrix / (matrix.sum(axis=1, keepdims=True) + 1e-30), axis=0)).sum(axis=1) @ strength
        for matrix in candidates
    ]
    return candidates[int(np.argmin(change))] if min(change) < 0.95 * max(change) else intensity
