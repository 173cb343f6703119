"""PyMS's detection: ions that reach their maximum together form a peak."""

import numpy as np
from scipy import ndimage

from gcstore.model import Floats, Integers, PeakList, Run, Spectra, offsets_of
from gcstore.settings import Settings
from gcstore.settings.processing import DetectSettings
from gcstore.signal.bins import BinnedRun, scan_seconds
from gcstore.signal.filters import smoothed, tophat

_EDGE_SCANS = 3
_NOISE_SCANS = 256
_GAUSSIAN_AREA = 1.0645  # in units of height × full width at half height


def detect_biller_biemann(run: Run, settings: Settings, accurate: bool) -> PeakList:
    chosen = settings.detect
    binned = BinnedRun.of(run, settings.mass.ppm if accurate else None, chosen.bin_width, chosen.bin_left)
    return find_peaks(binned, chosen, accurate)


def find_peaks(binned: BinnedRun, chosen: DetectSettings, accurate: bool) -> PeakList:
    """Traces are filtered once for the apexes and again for the areas, so that few are held at a time."""

    def filtered(ions: range) -> Floats:
        traces = smoothed(
            binned.traces(ions), chosen.smoothing, chosen.smoothing_scans, chosen.smoothing_degree
        )
        return tophat(traces, binned.rt, chosen.tophat) if chosen.tophat else traces

    found = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
    for ions in binned.blocks():
        traces = filtered(ions)
        ion, scan = ion_maxima(traces, chosen.apex_scans)
        found.append((ion + ions.start, scan, traces[ion, scan]))
    ion, scan, height = map(np.concatenate, zip(*found, strict=True))
    totals = np.bincount(scan, height, len(binned.rt)).astype(np.float64)
    scan = joined_scans(totals, chosen.join_scans)[scan]
    cells, cell = np.unique(scan * len(binned.mz) + ion, return_inverse=True)
    (scan, ion), height = (
        np.divmod(cells, max(len(binned.mz), 1)),
        np.bincount(cell, height).astype(np.float64),
    )

    base_peak = np.zeros(len(binned.rt))
    np.maximum.at(base_peak, scan, height)
    least = tic_noise(binned) if chosen.min_ion_height is None else chosen.min_ion_height
    kept = height >= chosen.min_ion_share * base_peak[scan]
    kept &= np.bincount(scan, kept & (height >= least))[scan] >= chosen.min_ions
    scan, ion, height = scan[kept], ion[kept], height[kept]

    area, bounds = np.zeros(len(ion)), np.zeros((2, len(ion)), np.int64)
    for ions in binned.blocks():
        own = np.flatnonzero((ion >= ions.start) & (ion < ions.stop))
        if len(own):
            place = ion[own] - ions.start, scan[own]
            area[own], bounds[:, own] = ion_areas(filtered(ions), *place, chosen.area_tolerance)
    return _peak_list(binned, scan, ion, height, area * scan_seconds(binned.rt), bounds, accurate)


def ion_maxima(traces: Floats, scans: int) -> tuple[Integers, Integers]:
    """Return the ion and scan of each point above all others in its window, or amid a flat top."""
    wing = scans // 2
    if traces.shape[1] <= 2 * wing:
        return np.empty(0, np.int64), np.empty(0, np.int64)
    ahead = ndimage.maximum_filter1d(traces, wing, origin=-(wing // 2))
    middle, before, after = traces[:, wing:-wing], ahead[:, : -2 * wing], ahead[:, wing + 1 :]
    after = after[:, : middle.shape[1]]
    rises, falls = middle > before, middle > after
    ion, scan = np.nonzero((middle >= before) & (middle >= after) & (rises | falls) & (middle > 0))
    rises, falls = rises[ion, scan], falls[ion, scan]
    closes = np.flatnonzero((rises & ~falls)[:-1] & ~rises[1:] & (ion[:-1] == ion[1:])) + 1
    scan[closes] = (scan[closes - 1] + scan[closes]) // 2
    tops = np.append(np.flatnonzero(rises & falls), closes)
    ion, scan = ion[tops], scan[tops] + wing
    return ion[traces[ion, scan] > 0], scan[traces[ion, scan] > 0]


def joined_scans(totals: Floats, scans: int) -> Integers:
    """Slide a window along, giving all its maxima to its strongest scan. Return where each scan's end up."""
    held, heir = totals.tolist(), np.arange(len(totals))
    for first in range(-(scans // 2), len(held) - scans // 2):
        window = [scan for scan in range(max(first, 0), min(first + scans, len(held))) if held[scan] > 0]
        if len(window) > 1:
            strongest, total = max(window, key=held.__getitem__), sum(held[scan] for scan in window)
            for scan in window:
                held[scan], heir[scan] = total * (scan == strongest), strongest
    while (heir[heir] != heir).any():
        heir = heir[heir]
    return heir


def ion_areas(traces: Floats, ion: Integers, apex: Integers, tolerance: float) -> tuple[Floats, Integers]:
    """Sum each trace outward from an apex; also return the first and last scans taken.

    A side ends when the mean of its outermost three scans stops falling, or falls to half the
    tolerance times that side's sum.
    """
    padded = np.pad(traces, ((0, 0), (_EDGE_SCANS, _EDGE_SCANS)))
    sums, bounds = np.tile(traces[ion, apex], (2, 1)), np.tile(apex, (2, 1))
    for total, bound, step in zip(sums, bounds, (-1, 1), strict=True):
        growing, previous = np.arange(len(ion)), np.full(len(ion), np.inf)
        while len(growing):
            outermost = bound[growing, None] + _EDGE_SCANS + step * np.arange(_EDGE_SCANS)
            edge = padded[ion[growing, None], outermost].sum(axis=1) / _EDGE_SCANS
            inside = (bound[growing] + step >= 0) & (bound[growing] + step < traces.shape[1])
            goes_on = inside & (edge < previous) & (edge > np.maximum(total[growing] * tolerance / 2, 0))
            growing, previous = growing[goes_on], edge[goes_on]
            bound[growing] += step
            total[growing] += traces[ion[growing], bound[growing]]
    return sums.sum(axis=0) - traces[ion, apex], bounds


def tic_noise(binned: BinnedRun) -> float:
    """Return the median absolute deviation of the TIC's quietest stretch that has any."""
    tic = np.bincount(binned.scan, binned.intensity, max(len(binned.rt), 1))
    windows = np.lib.stride_tricks.sliding_window_view(tic, min(_NOISE_SCANS, len(tic)))[:: _NOISE_SCANS // 8]
    noise = 1.4826 * np.median(np.abs(windows - np.median(windows, axis=1, keepdims=True)), axis=1)
    return float(noise[noise > 0].min()) if noise.any() else 0.0


def _peak_list(
    binned: BinnedRun,
    scan: Integers,
    ion: Integers,
    height: Floats,
    area: Floats,
    bounds: Integers,
    accurate: bool,
) -> PeakList:
    """A peak's bounds and width are those of its base ion."""
    apexes, peak, counts = np.unique(scan, return_inverse=True, return_counts=True)
    offsets = offsets_of(counts)
    base = np.lexsort((-height, peak))[offsets[:-1]]
    half_width = area[base] / height[base] / _GAUSSIAN_AREA / 2
    return PeakList.build(
        binned.rt[apexes],
        Spectra(offsets, binned.mz[ion], height),
        accurate=accurate,
        rt_start=binned.rt[bounds[0, base]],
        rt_end=binned.rt[bounds[1, base]],
        area=np.bincount(peak, area),
        height=np.bincount(peak, height),
        left_width=half_width,
        right_width=half_width,
        ion_area=area,
    )
