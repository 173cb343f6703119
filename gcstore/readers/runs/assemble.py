"""What every raw reader ends with: check the values, order them, and tell profile from centroid."""

from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from gcstore.model import Floats, Run, Spectra, offsets_of
from gcstore.readers import limits
from gcstore.readers.refusal import Refusal

_WIDEST_PROFILE_STEP = 0.35  # m/z; nominal-mass centroids are about 1 apart, or 0.5 if doubly charged
_SCANS_JUDGED = 60


def assemble_run(
    rt: Floats, scans: Spectra, metadata: Mapping[str, str | None], *, stated_profile: bool = False
) -> Run:
    """Make a Run from scans in the file's order. No value is changed and no point is dropped."""
    if not len(rt):
        raise Refusal("it holds no mass spectra: it has no scans")
    limits.require_within(len(rt), limits.SCANS, "scans")
    require_sound(rt, scans)
    if len(rt) > 1 and rt.min() == rt.max():
        raise Refusal("all of its scans have the same time, so it is not a chromatographic run")
    if (rt[1:] < rt[:-1]).any():
        order = np.argsort(rt, kind="stable")
        rt, scans = rt[order], scans.take(order)
    scans = in_mz_order(scans)
    known = {key: value for key, value in metadata.items() if value}
    return Run(rt, scans, _is_profile(scans, stated_profile), known)


def joined(pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> Spectra:
    """Lay (m/z, intensity) pairs of arrays end to end, as they are."""
    mz, intensity = (np.concatenate([np.empty(0), *(pair[side] for pair in pairs)]) for side in (0, 1))
    return Spectra(offsets_of([len(pair[0]) for pair in pairs]), mz, intensity)


def require_sound(rt: Floats, spectra: Spectra) -> None:
    """Refuse values that no instrument gives. The comparisons are written so that NaN fails them."""
    limits.require_within(len(spectra.mz), limits.POINTS, "points")
    for values, low, high, what in (
        (rt, -limits.SECONDS, limits.SECONDS, "a time in seconds"),
        (spectra.mz, 0, limits.MZ, "an m/z"),
        (spectra.intensity, -1e30, 1e30, "an intensity"),
    ):
        for extreme in (values.min(), values.max()) if len(values) else ():
            if not low <= extreme <= high:
                raise Refusal(f"it has {what} of {extreme:g}, outside the limits of {low:g} to {high:g}")


def in_mz_order(spectra: Spectra) -> Spectra:
    """Sort each spectrum, cheaply where all are already ascending or all descending."""
    offsets, mz = spectra.offsets, spectra.mz
    within = np.ones(len(mz) + 1, np.bool_)
    within[offsets] = False
    within = within[1:-1]
    falls = (mz[1:] < mz[:-1]) & within
    if not falls.any():
        return spectra
    if np.array_equal(falls, within):
        order = np.repeat(offsets[:-1] + offsets[1:] - 1, np.diff(offsets)) - np.arange(len(mz))
    else:
        order = np.lexsort((mz, spectra.owners()))
    return Spectra(offsets, mz[order], spectra.intensity[order])


def stated_range(lows: ArrayLike, highs: ArrayLike) -> dict[str, str]:
    """Return the scan range as metadata, leaving out the zeros and fill values that stand for none."""
    low, high = (np.asarray(values, np.float64) for values in (lows, highs))
    low, high = (values[(values > 0) & (values <= limits.MZ)] for values in (low, high))
    if not len(low) or not len(high) or low.min() > high.max():
        return {}
    return {"mz_min": repr(float(low.min())), "mz_max": repr(float(high.max()))}


def iso_time(stamp: str | None) -> str | None:
    try:
        return datetime.fromisoformat(stamp or "").isoformat()
    except ValueError:
        return None


def _is_profile(scans: Spectra, stated: bool) -> bool:
    """In profile data a scan's highest point has close, evenly spaced neighbours on the same peak."""
    candidates = np.flatnonzero(np.diff(scans.offsets) >= 3)
    votes = []
    for scan in candidates[:: len(candidates) // _SCANS_JUDGED + 1]:
        mz, intensity = scans[scan]
        top = 1 + int(intensity[1:-1].argmax())
        if intensity[top] > 0:
            near, far = sorted((mz[top] - mz[top - 1], mz[top + 1] - mz[top]))
            shoulder = max(intensity[top - 1], intensity[top + 1]) / intensity[top]
            votes.append(0 < far < _WIDEST_PROFILE_STEP and far < 2.5 * near and shoulder > 0.2)
    if not votes:
        return stated
    return bool(np.mean(votes) > (0.1 if stated else 0.7))
