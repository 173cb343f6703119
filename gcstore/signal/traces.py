"""A run made ready for fitting: dense ion traces, each point weighted by its precision."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gcstore.model import Flags, Floats, Integers, Run, Singles, Spectra
from gcstore.signal import survey
from gcstore.signal.binning import bin_points, bridge_dropouts, deskew, nominal_columns
from gcstore.signal.centroid import centroided
from gcstore.signal.mass import nearest_ion, nominal, trace_ions
from gcstore.signal.noise import counting_gain, ion_floors, model_error, weigh_points
from gcstore.signal.selected import deskewed_segments

_ROWS_PER_PEAK = 8  # at half height; faster scans are averaged down to about this
_NOMINAL_CELLS = 8_000_000
_ACCURATE_PEAK_WIDTHS = 30
_MARGIN_PEAK_WIDTHS = 6


@dataclass(frozen=True)
class Traces:
    """A stretch of a run. Peaks with an apex in `core` belong to it; the rest is margin.

    A row is a scan or the mean of several. Weight 0 marks a clipped or unrecorded point.
    """

    rt: Floats
    mz: Floats
    borders: Floats  # the m/z between each column and the next
    intensity: Singles
    weight: Singles
    clipped: tuple[Integers, Integers]  # rows and columns
    recorded: Flags | None  # only for selected-ion runs
    core: tuple[float, float]
    width: float  # of a usual peak at half height, in rows
    floor: float  # noise where there is no signal
    threshold: float  # the instrument writes nothing lower
    model_error: float  # the share of a strong signal that no fit explains
    points: Spectra  # the raw points, a spectrum for each row
    column: Integers  # of each raw point, or −1

    def rows_at(self, rt: Floats) -> Floats:
        return np.interp(rt, self.rt, np.arange(len(self.rt)))

    def times_at(self, rows: Floats) -> Floats:
        return np.interp(rows, np.arange(len(self.rt)), self.rt)

    def columns_of(self, mz: Floats) -> Integers:
        """Return the columns of masses that were asked for as `wanted`."""
        return np.searchsorted(self.borders, mz)

    def owns(self, rt: Floats) -> Flags:
        return (rt >= self.core[0]) & (rt < self.core[1])


def ion_traces(
    run: Run, ppm: float | None, peak_width: float | None = None, wanted: tuple[Floats, Floats] | None = None
) -> Iterator[Traces]:
    """Yield the run in stretches of bounded size: whole masses, or with `ppm`, accurate ones.

    `peak_width` (seconds) replaces the estimate. Ions in `wanted` (times, m/z) get a column even
    if the run shows nothing there, since a missing ion is evidence too.
    """
    run = centroided(run)
    scans = run.scans
    if len(run.rt) < 5 or run.rt[-1] <= run.rt[0]:
        return
    mz, column = nominal_columns(scans)
    selected = survey.selects_ions(scans)
    wanted_rt, wanted_mz = wanted or (np.empty(0), np.empty(0))
    mz, column = _with_columns(mz, column, np.empty(0) if ppm else wanted_mz)
    matrix = _binned(scans.offsets, column, scans.intensity, len(mz))
    positive = scans.intensity[scans.intensity > 0]
    top = positive.max(initial=1.0)
    threshold = np.percentile(positive[:: 1 + len(positive) // 20_000], 1) if len(positive) else top
    floor = max(threshold / 2, 1e-7 * top)
    ceiling = survey.ceiling_of(matrix, scans.intensity)
    apexes, ions, widths = survey.clear_peaks(matrix, floor)
    width = peak_width / np.median(np.diff(run.rt)) if peak_width else survey.usual_width(widths)
    gain = counting_gain(matrix, floor, width)
    floor = max(floor, np.sqrt(gain * max(threshold, gain)))
    pooled = max(1, min(round(width / _ROWS_PER_PEAK), len(run.rt) // 5))
    skew = 0.0 if selected or ppm or pooled > 1 else survey.scan_skew(matrix, mz, apexes, ions, width, floor)
    centre = np.average(scans.mz, weights=np.maximum(scans.intensity, 0)) if skew else 0.0

    cliff, longest = np.inf if selected else 4 * floor * np.exp(8 / width), round(16 * width)
    rows = len(run.rt) // pooled
    rt = run.rt[: rows * pooled].reshape(rows, pooled).mean(axis=1)
    width = max(width / pooled, 2.0)
    floor /= pooled**0.25  # a threshold's bias does not average away as noise does
    length = round(_ACCURATE_PEAK_WIDTHS * width) if ppm else max(_NOMINAL_CELLS // len(mz), 1000)
    cuts = _quiet_cuts(matrix, pooled, length)
    margin = round(_MARGIN_PEAK_WIDTHS * width)
    edges = [-np.inf, *rt[cuts[1:-1]], np.inf]
    for index in range(len(cuts) - 1):
        first, end = max(cuts[index] - margin, 0), min(cuts[index + 1] + margin, rows)
        offsets = scans.offsets[first * pooled : end * pooled + 1 : pooled]
        own = slice(offsets[0], offsets[-1])
        points = Spectra(offsets - offsets[0], scans.mz[own], scans.intensity[own])
        axis, place = mz, column[own]
        if ppm:
            axis, place = _accurate_columns(
                points, ppm, wanted_mz[(wanted_rt >= rt[first]) & (wanted_rt <= rt[end - 1])]
            )
        if ppm:
            intensity = _binned(
                scans.offsets[first * pooled : end * pooled + 1] - offsets[0],
                place,
                points.intensity,
                len(axis),
            )
        else:
            intensity = matrix[first * pooled : end * pooled]
        bridge_dropouts(intensity, cliff, longest)
        if pooled > 1:
            intensity = intensity.reshape(end - first, pooled, -1).mean(axis=1)
        if skew:
            straight = np.empty_like(intensity)
            deskew(intensity, np.clip(skew * (axis - centre), -1, 1).astype(np.float32), straight)
            intensity = straight
        recorded = _recorded(points, axis, ppm, pooled) if selected else None
        if recorded is not None and pooled == 1:
            intensity = deskewed_segments(intensity, recorded)
        weight = np.empty_like(intensity)
        error = model_error(intensity, floor, gain / pooled)
        weigh_points(intensity, ion_floors(intensity, floor, gain / pooled), gain / pooled, error, weight)
        at_ceiling = np.flatnonzero((points.intensity >= ceiling) & (place >= 0))
        clipped = np.searchsorted(points.offsets, at_ceiling, "right") - 1, place[at_ceiling]
        for lag in (-1, 0, 1) if skew or selected else (0,):
            weight[np.clip(clipped[0] + lag, 0, len(weight) - 1), clipped[1]] = 0
        if recorded is not None:
            weight *= recorded
        core = edges[index], edges[index + 1]
        yield Traces(
            rt[first:end],
            axis,
            _borders(axis, points.mz, place) if ppm else (axis[1:] + axis[:-1]) / 2,
            intensity,
            weight,
            clipped,
            recorded,
            core,
            width,
            floor,
            threshold,
            error,
            points,
            place,
        )


def _binned(offsets: Integers, column: Integers, intensity: Floats, ions: int) -> Singles:
    matrix = np.zeros((len(offsets) - 1, ions), np.float32)
    bin_points(offsets, column, intensity, matrix)
    return matrix


def _with_columns(mz: Floats, column: Integers, wanted: Floats) -> tuple[Floats, Integers]:
    axis = np.union1d(mz, wanted) if len(mz) + len(wanted) else np.ones(1)
    return axis, np.append(np.searchsorted(axis, mz), -1)[column]


def _accurate_columns(points: Spectra, ppm: float, wanted: Floats) -> tuple[Floats, Integers]:
    signal = np.flatnonzero(points.intensity > 0)
    column = np.full(len(points.mz), -1)
    axis, column[signal] = trace_ions(points.mz[signal], ppm)
    traced = np.sort(points.mz[column >= 0])
    return _with_columns(axis, column, wanted[nearest_ion(traced, wanted, ppm / 2) < 0])


def _borders(axis: Floats, mz: Floats, column: Integers) -> Floats:
    """A trace can hold near ions of several compounds, so its mean says little about its extent."""
    low, high, traced = axis.copy(), axis.copy(), column >= 0
    np.minimum.at(low, column[traced], mz[traced])
    np.maximum.at(high, column[traced], mz[traced])
    return (high[:-1] + low[1:]) / 2


def _recorded(points: Spectra, axis: Floats, ppm: float | None, pooled: int) -> Flags:
    """Flag the points of a selected-ion run that the instrument read, zeros included."""
    place = nearest_ion(axis, points.mz if ppm else nominal(points.mz), ppm or 1.0)
    return _binned(points.offsets, place, np.ones(len(place)), len(axis)) >= pooled


def _quiet_cuts(matrix: Singles, pooled: int, length: int) -> list[int]:
    """Cut the rows into stretches of at most `length`, where the total signal is lowest."""
    rows = len(matrix) // pooled
    cuts = [0]
    while rows - cuts[-1] > length:
        first = cuts[-1] + length // 2
        total = matrix[first * pooled : (cuts[-1] + length) * pooled : pooled].sum(axis=1)
        cuts.append(first + int(total.argmin()))
    return [*cuts, rows]
