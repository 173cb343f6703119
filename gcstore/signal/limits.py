"""The user's limits of time and mass, applied to a raw run or to a list of peaks."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from gcstore.model import Flags, Floats, PeakList, Run
from gcstore.settings import Settings
from gcstore.signal.centroid import centroided
from gcstore.signal.mass import NOMINAL_SHIFT


def has_limits(settings: Settings) -> bool:
    mass, detect = settings.mass, settings.detect
    return bool(mass.range or mass.ignore or detect.rt_range or detect.scan_range)


def wanted_masses(
    mz: Floats, limits: tuple[float, float] | None, ignored: Iterable[float], ppm: float
) -> Flags:
    """A whole number stands for its nominal mass, −0.3 to +0.7, and any other for a ppm window."""

    def reach(mass: float) -> tuple[float, float]:
        if mass == round(mass):
            return mass - NOMINAL_SHIFT, mass + 1 - NOMINAL_SHIFT
        return mass * (1 - 1e-6 * ppm), mass * (1 + 1e-6 * ppm)

    wanted = np.ones(len(mz), np.bool_)
    if limits:
        wanted = (mz >= reach(limits[0])[0]) & (mz < reach(limits[1])[1])
    for low, high in map(reach, ignored):
        wanted &= (mz < low) | (mz >= high)
    return wanted


def limited_run(run: Run, settings: Settings) -> Run:
    if not has_limits(settings):
        return run
    run, mass = centroided(run), settings.mass
    rows = np.flatnonzero(_wanted_times(run.rt, settings, run))
    scans = run.scans.take(rows)
    wanted = wanted_masses(scans.mz, mass.range, mass.ignore, mass.ppm)
    return replace(run, rt=run.rt[rows], scans=scans.keep_ions(wanted))


def limited_peaks(peaks: PeakList, settings: Settings, run: Run | None = None) -> PeakList:
    """Strip the ions outside the limits. A peak left with none keeps its row, but matches nothing.

    Limits by scan need the run.
    """
    if not has_limits(settings):
        return peaks
    mass, owners = settings.mass, peaks.spectra.owners()
    wanted = wanted_masses(peaks.spectra.mz, mass.range, mass.ignore, mass.ppm)
    wanted &= _wanted_times(peaks.rt, settings, run)[owners]
    left = np.bincount(owners[wanted], minlength=len(peaks)) > 0
    return replace(
        peaks,
        spectra=peaks.spectra.keep_ions(wanted),
        ion_area=peaks.ion_area[wanted],
        area=np.where(left, peaks.area, 0.0),
        height=np.where(left, peaks.height, 0.0),
        snr=np.where(left, peaks.snr, 0.0),
    )


def trimmed_detection(peaks: PeakList, settings: Settings, run: Run) -> PeakList:
    """Apply the limits to a run's own peaks, whose areas and heights are sums over their ions."""
    peaks = limited_peaks(peaks, settings, run)
    owners = peaks.spectra.owners()
    area, height = (
        np.bincount(owners, values, len(peaks)).astype(np.float64)
        for values in (peaks.ion_area, peaks.spectra.intensity)
    )
    return replace(peaks, area=area, height=height).take(np.unique(owners))


def _wanted_times(rt: Floats, settings: Settings, run: Run | None) -> Flags:
    start, end = settings.detect.rt_range or (-np.inf, np.inf)
    if run is not None and (scans := settings.detect.scan_range):
        times = run.rt[scans[0] - 1 : scans[1]]
        start, end = max(start, times.min(initial=np.inf)), min(end, times.max(initial=-np.inf))
    return (rt >= start) & (rt <= end)
