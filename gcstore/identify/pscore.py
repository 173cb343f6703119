"""PScore (Aggio et al. 2014): find listed compounds in raw traces by four ions and a time."""

from dataclasses import dataclass, fields

import numpy as np

from gcstore.kernel import kernel
from gcstore.model import Flags, Floats, Integers, Run, Spectra
from gcstore.settings.identify import IdentifySettings
from gcstore.signal.centroid import centroided
from gcstore.signal.mass import NOMINAL_SHIFT, nominal

IONS = 4
TOGETHER = 1.0  # s: ions that peak this close peak at the same time
NEIGHBOURHOOD = 4.2  # s: the paper's 0.07 min
DEFAULT_WINDOW = 24.0  # s either side of the expected time


@dataclass(frozen=True)
class Targets:
    """A row for each compound: four ions, and their intensities over the first's."""

    mz: Floats
    ratio: Floats
    accurate: bool


@dataclass(frozen=True)
class Hits:
    """The best time of each target in one run. Without one, times are NaN and points 0."""

    covered: Flags
    rt: Floats
    rt_start: Floats
    rt_end: Floats
    height: Floats
    area: Floats
    saturated: Flags
    peak_points: Integers
    ratio_points: Integers
    correlation_points: Integers
    passed: Flags


def four_ions(mz: Floats, intensity: Floats, listed: Floats | None) -> tuple[Floats, Floats]:
    """Return the listed ions, or else the strongest, recycled to four, and their ratios to the first."""
    order = np.argsort(-intensity, kind="stable") if listed is None else np.searchsorted(mz, listed)
    order = np.resize(order[:IONS], IONS)
    return mz[order], intensity[order] / intensity[order[0]]


def score_run(
    run: Run, targets: Targets, expected: Floats, window: Floats, settings: IdentifySettings, ppm: float
) -> Hits:
    """`expected` and `window` are seconds in this run; a target whose time is NaN is not covered."""
    scans, count = centroided(run).scans, len(expected)
    kinds = {
        Floats: np.full(count, np.nan),
        Integers: np.zeros(count, np.int64),
        Flags: np.zeros(count, bool),
    }
    hits = Hits(*(kinds[field.type].copy() for field in fields(Hits)))  # type: ignore[index]
    if len(run.rt) < 3:
        return hits
    low, high = _bounds(targets, ppm)
    lowest = float(run.metadata.get("mz_min", scans.mz.min(initial=np.inf)))
    hits.covered[:] = (expected >= run.rt[0]) & (expected <= run.rt[-1]) & (high[:, 0] > lowest)
    apex = np.full(count, -1)
    for row in np.flatnonzero(hits.covered):
        reach = window[row] + 4 * NEIGHBOURHOOD
        first, end = np.searchsorted(run.rt, (expected[row] - reach, expected[row] + reach))
        rt = run.rt[first:end]
        traces = ion_traces(scans.offsets[first : end + 1], scans.mz, scans.intensity, low[row], high[row])
        if best := best_peak(rt, traces, targets.ratio[row], expected[row], window[row], settings):
            scan, (hits.peak_points[row], hits.ratio_points[row], hits.correlation_points[row]) = best
            apex[row] = first + scan
            _measure(hits, row, rt, traces[0], scan)
    total = hits.peak_points + hits.ratio_points + hits.correlation_points
    for row in _displaced(apex, total, np.abs(hits.rt - expected)):
        for field in fields(Hits)[1:]:
            getattr(hits, field.name)[row] = np.nan if field.type == Floats else 0
        total[row] = 0
    hits.passed[:] = total >= settings.score_cut
    return hits


def _bounds(targets: Targets, ppm: float) -> tuple[Floats, Floats]:
    if targets.accurate:
        return targets.mz * (1 - ppm * 1e-6), targets.mz * (1 + ppm * 1e-6)
    return nominal(targets.mz) - NOMINAL_SHIFT, nominal(targets.mz) + 1 - NOMINAL_SHIFT


@kernel
def ion_traces(offsets: Integers, mz: Floats, intensity: Floats, low: Floats, high: Floats) -> Floats:
    """Return, ion by scan, the intensity from each `low` up to its `high`."""
    traces = np.zeros((len(low), len(offsets) - 1))
    for scan in range(len(offsets) - 1):
        for point in range(offsets[scan], offsets[scan + 1]):
            for ion in range(len(low)):
                if low[ion] <= mz[point] < high[ion]:
                    traces[ion, scan] += intensity[point]
    return traces


def apexes(rt: Floats, trace: Floats) -> Integers:
    """Return the scans that top every other within a second. A flat top peaks at its middle."""
    reach = max(1, round(TOGETHER / np.median(np.diff(rt))))
    padded = np.pad(trace, reach, constant_values=np.inf)  # a trace that runs out has no apex there
    tops = (trace >= np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1).max(axis=1)) & (
        trace > 0
    )
    edges = np.diff(tops.astype(np.int8), prepend=0, append=0)
    return (np.flatnonzero(edges > 0) + np.flatnonzero(edges < 0) - 1) // 2


def best_peak(
    rt: Floats, traces: Floats, ratio: Floats, expected: float, window: float, settings: IdentifySettings
) -> tuple[int, tuple[int, int, int]] | None:
    """Return the apex of the first ion that scores highest, or of equals the nearest, and its points."""
    if len(rt) < 3:
        return None
    tops = [scans[np.abs(rt[scans] - expected) <= window] for scans in (apexes(rt, t) for t in traces)]
    scored = [
        (
            int(scan),
            stage_points(rt, traces, tops, scan, ratio, settings.match_factor, settings.min_correlation),
        )
        for scan in tops[0]
    ]
    return max(scored, key=lambda peak: (sum(peak[1]), -abs(rt[peak[0]] - expected)), default=None)


def stage_points(
    rt: Floats, traces: Floats, tops: list[Integers], scan: int, ratio: Floats, factor: float, least: float
) -> tuple[int, int, int]:
    """Return the points of stages 1 to 3 for the group of peaks around one apex of the first ion."""
    peak_points, heights = 0, traces[:, scan].copy()
    for ion, own in enumerate(tops):
        if len(together := own[np.abs(rt[own] - rt[scan]) <= TOGETHER]):
            heights[ion] = traces[ion, together].max()
            peak_points += 3 if heights[ion] == traces[ion, own].max() else 2
        else:
            peak_points += int(heights[ion] > 0)
    observed = heights[1:] / heights[0]
    in_ratio = (observed >= factor * ratio[1:]) & (observed <= (2 - factor) * ratio[1:])
    correlation = correlations(traces[:, np.abs(rt - rt[scan]) <= NEIGHBOURHOOD], 0)[1:]
    return peak_points, int(in_ratio.sum()), int((correlation >= least).sum())


def correlations(traces: Floats, model: int) -> Floats:
    """Return Pearson's r of each row with one of them; 0 for a constant row."""
    centred = traces - traces.mean(axis=1, keepdims=True)
    norms = np.linalg.norm(centred, axis=1)
    return centred @ centred[model] / np.maximum(norms * norms[model], 1e-300)


def _displaced(apex: Integers, total: Integers, distance: Floats) -> list[int]:
    """One compound a time point: the higher score keeps it, and then the one that expected it nearer."""
    rows = np.flatnonzero(apex >= 0)
    rows = rows[np.lexsort((distance[rows], -total[rows], apex[rows]))]
    return rows[1:][np.diff(apex[rows]) == 0].tolist()


def _measure(hits: Hits, row: int, rt: Floats, trace: Floats, scan: int) -> None:
    """Integrate from valley to valley, above the lower of the two."""

    def edge(step: int) -> int:
        here = scan
        while 0 <= here + step < len(trace) and trace[here] > 0.005 * trace[scan]:
            if trace[here + step] > trace[scan] or trace[scan] / 2 > trace[here] < trace[here + step]:
                break
            here += step
        return here

    inside = slice(edge(-1), edge(1) + 1)
    peak = trace[inside]
    hits.rt[row], hits.rt_start[row], hits.rt_end[row] = rt[scan], rt[inside][0], rt[inside][-1]
    hits.height[row] = trace[scan]
    hits.area[row] = np.trapezoid(np.maximum(peak - min(peak[0], peak[-1]), 0), rt[inside])
    hits.saturated[row] = np.count_nonzero(peak == trace[scan]) >= 3


def spectrum_at(run: Run, rt: float, ions: Floats, accurate: bool, ppm: float) -> tuple[Spectra, float]:
    """Return the listed ions and those that follow the first, at an apex, and its half-width in seconds."""
    scans = centroided(run).scans
    first, end = np.searchsorted(run.rt, (rt - NEIGHBOURHOOD, rt + NEIGHBOURHOOD))
    times = run.rt[first:end]
    apex = int(np.abs(times - rt).argmin())
    seen = scans[first + apex][0]
    ions, seen = (ions, seen) if accurate else (nominal(ions), nominal(seen))
    others = seen[np.abs(seen[:, None] - ions).min(axis=1) > ppm * 1e-6 * seen]
    mz = np.unique(np.concatenate([ions, others]))
    traces = ion_traces(
        scans.offsets[first : end + 1], scans.mz, scans.intensity, *_bounds(Targets(mz, mz, accurate), ppm)
    )
    traces -= traces.min(axis=1, keepdims=True)
    model = int(np.searchsorted(mz, ions[0]))
    kept = (np.isin(mz, ions) | (correlations(traces, model) >= 0.9)) & (traces[:, apex] > 0)
    kept[model] = True
    half_width = np.count_nonzero(traces[model] >= traces[model, apex] / 2) * np.median(np.diff(run.rt)) / 2
    return Spectra.from_pairs([(mz[kept], np.maximum(traces[kept, apex], 1e-9))]), float(half_width)
