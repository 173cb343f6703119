"""What lets a loop over ions run on the processor's vector lanes."""

import numpy as np

from gcstore.model import Singles

LANES = 16  # single-precision numbers in a cache line


def aligned_matrix(rows: int, ions: int) -> Singles:
    """Return an uninitialised matrix that starts on a cache line."""
    room = np.empty(rows * ions + LANES, np.float32)
    start = -(room.ctypes.data // room.itemsize) % LANES
    return room[start : start + rows * ions].reshape(rows, ions)
